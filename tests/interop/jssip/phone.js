// node phone.js URL USER: a JsSIP phone that takes a command on each line of its input and prints
// each event as a line of JSON. Node has no WebRTC, so the media is only an SDP.
const JsSIP = require("jssip");

const SDP = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 9 RTP/AVP 0\r\n";
const ignore = () => {};

class Connection {
  signalingState = "stable";
  iceGatheringState = "complete";
  createOffer = async () => ({ type: "offer", sdp: SDP });
  createAnswer = async () => ({ type: "answer", sdp: SDP });
  setLocalDescription = async (description) => { this.localDescription = description; };
  setRemoteDescription = async () => {};
  getSenders = () => [];
  addEventListener = ignore;
  removeEventListener = ignore;
  close = ignore;
}
globalThis.window = globalThis;
globalThis.WebSocket = require("ws");
globalThis.RTCPeerConnection = Connection;
globalThis.RTCSessionDescription = function (description) { return description; };

const [url, user] = process.argv.slice(2);
const uri = `sip:${user}@ims.test`;
const phone = new JsSIP.UA({ sockets: [new JsSIP.WebSocketInterface(url)], uri, password: "secret" });
const noMedia = { mediaConstraints: { audio: false, video: false } };
const report = (event, value = "") => console.log(JSON.stringify([event, value]));
let call;

phone.on("registered", () => report("registered"));
phone.on("unregistered", () => process.exit());
phone.on("registrationFailed", ({ cause }) => report("failed", cause));
phone.on("newMessage", ({ originator, request }) => {
  if (originator === "remote") report("message", request.body);
});
phone.on("newRTCSession", ({ originator, session }) => {
  call = session;
  session.on("confirmed", () => report("established", session.remote_identity.uri.user));
  session.on("hold", (event) => event.originator === "remote" && report("held"));
  session.on("ended", (event) => report("ended", event.originator));
  session.on("failed", ({ cause }) => report("failed", cause));
  if (originator === "remote") session.answer(noMedia);
});

const commands = {
  dial: (target) => phone.call(target, noMedia),
  hold: () => call.hold(),
  hangup: () => call.terminate(),
  text: (target, text) => phone.sendMessage(target, text),
  watch: () => {
    const subscriber = phone.subscribe(uri, "reg", "application/reginfo+xml", { expires: 600 });
    subscriber.on("notify", (isFinal, request, body) => report("reginfo", body));
    subscriber.subscribe();
  },
};
require("readline")
  .createInterface({ input: process.stdin })
  .on("line", (line) => {
    const [name, ...words] = line.split(" ");
    commands[name](...words);
  })
  .on("close", () => phone.stop());
phone.start();
