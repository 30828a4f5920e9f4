import contextlib
import json
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from typing import ClassVar

from tests.support.softphones.driver import HOST, RTP_PORTS, TIMEOUT, Softphone
from tests.support.softphones.sound import sound_card


class Baresip(Softphone):
    """baresip over ctrl_tcp. Any raw event type can be awaited: wait("CALL_TRANSFER")."""

    PROGRAM = "baresip"
    PATTERNS: ClassVar = {"message": r'^\r?sips?:\S+: "(.*)"$'}
    _KINDS: ClassVar = {
        "CALL_INCOMING": ("incoming", "peeruri"),
        "CALL_RINGING": ("ringing", "peeruri"),
        "CALL_ESTABLISHED": ("established", "peeruri"),
        "CALL_CLOSED": ("closed", "param"),
        "REGISTER_OK": ("registered", "param"),
    }

    def _prepare(self) -> list[str]:
        # Not the sndfile module: it stops recording for good once a call has been held.
        self._stack.enter_context(sound_card(self.dir, self.tone))
        modules = ["stdio", "g711", "aufile", "alsa", "uuid"]
        config = [
            *self._config,  # the first value of a key wins
            f"sip_listen {HOST}:{self.port}",
            f"net_interface {HOST}",
            f"dns_server {HOST}:{self.port + 3}",
            f"ctrl_tcp_listen {HOST}:{self.port + 2}",
            f"rtp_ports {self.rtp_port}-{self.rtp_port + RTP_PORTS.step - 1}",
            *([f"sip_cafile {self.ca}"] if self.ca else []),
            "call_max_calls 4",
            f"audio_source aufile,{self.dir}/tone.wav",
            "audio_player alsa,speaker",
            "audio_alert none,none",
            "module_path /usr/lib/baresip/modules",
            *(f"module {name}.so" for name in modules),
            *(f"module_app {name}.so" for name in ("contact", "menu", "ctrl_tcp")),
        ]
        (self.dir / "config").write_text("\n".join(config) + "\n")
        (self.dir / "contacts").write_text("")
        (self.dir / "uuid").write_text(str(uuid.uuid4()))
        return [self.PROGRAM, "-4", "-f", str(self.dir)]

    def _started(self) -> None:
        deadline = time.monotonic() + TIMEOUT
        while True:
            try:
                self._control = socket.create_connection((HOST, self.port + 2))
                break
            except OSError:
                if time.monotonic() > deadline or self._process.poll() is not None:
                    raise self._error("control port did not open") from None
                time.sleep(0.05)
        threading.Thread(target=self._read_control, daemon=True).start()
        params = [*self._account, f"auth_pass={self.password}", "regint=600"]
        if self.auto_answer:
            params.append("answermode=auto")
        if self.auth_user:
            params.append(f"auth_user={self.auth_user}")
        suffix = "" if self.transport == "udp" else f";transport={self.transport}"
        if self.outbound:
            params.append(f'outbound="sip:{self.proxy}{suffix}"')
        # The account is added only now, so that REGISTER_OK cannot be missed.
        self.command(f"uanew <{self.uri}{'' if self.outbound else suffix}>;" + ";".join(params))

    def _netstrings(self) -> Iterator[bytes]:
        with self._control, self._control.makefile("rb") as stream, contextlib.suppress(OSError):
            length = b""
            while byte := stream.read(1):
                if byte == b":":
                    yield stream.read(int(length) + 1)[:-1]
                    length = b""
                else:
                    length += byte

    def _read_control(self) -> None:
        for raw in self._netstrings():
            item = json.loads(raw.decode(errors="replace"), strict=False)
            if item.get("response"):
                self._emit("response", "" if item["ok"] else item["data"] or "failed")
            elif item["type"] != "CALL_RTCP":
                kind, field = self._KINDS.get(item["type"], (item["type"], "param"))
                self._emit(kind, item.get(field, ""))

    def command(self, line: str) -> None:
        name, _, params = line.partition(" ")
        data = json.dumps({"command": name, "params": params}).encode()
        self._control.sendall(b"%d:%s," % (len(data), data))
        if failure := self.wait("response"):
            raise self._error(f"{name}: {failure}")

    def _quit(self) -> None:
        self._process.terminate()

    def dial(self, uri: str) -> None:
        self.command(f"dial {uri}")

    def answer(self) -> None:
        """Answer the newest call, putting an established one on hold."""
        self.command("accept")

    def hangup(self) -> None:
        self.command("hangup")

    def hold(self) -> None:
        self.command("hold")

    def resume(self) -> None:
        self.command("resume")

    def transfer(self, uri: str) -> None:
        self.command(f"transfer {uri}")

    def message(self, uri: str, text: str) -> None:
        """baresip only writes to its current contact, so the contact list is reloaded."""
        self.command("rmmod contact.so")
        (self.dir / "contacts").write_text(f"<{uri}>\n")
        (self.dir / "current_contact").write_text(uri)
        self.command("insmod contact.so")
        self.command(f"message {text}")
