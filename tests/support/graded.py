"""A phone that keeps every UE clause by itself, but for the faults that it is given."""

from imscore.lab.scripted import ScriptedPhone
from imscore.sip import Request, sdp

WAITING_ALERT = "<urn:alert:service:call-waiting>"


class GradedPhone(ScriptedPhone):
    """It rings for `rings_for` seconds (None: for ever) and then answers.

    `refuses` maps a method, a header or a media type to the status for requests that have it.
    """

    def __init__(self, stage, user, server, *faults, rings_for=0.2, refuses=None, **options):
        manual = {"re-INVITE", "MESSAGE", "CANCEL", "Replaces"}
        super().__init__(stage, user, server, manual=manual, **options)
        self.faults, self.rings_for, self.refuses = set(faults), rings_for, refuses or {}
        self._ringing = {}

    def heard_of(self, received):
        self.log.append(received)
        if not isinstance(received.message, Request):
            if received.status == 181 and "gives up at 181" in self.faults:
                received.call.cancel()
            return
        if received.method == "INVITE":
            self._ringing[received.call] = received
        if received.transaction and received.transaction.final is None:
            for trait, status in self.refuses.items():
                if trait == received.method or trait in received or trait in received.text:
                    if status:
                        received.reply(status)
                    return
        if received.method == "INVITE":
            (self._reinvited if received.to.tag else self._invited)(received)
        elif received.method == "REFER":
            self._referred(received)
        elif received.method == "MESSAGE":
            received.reply(200)
        elif received.method == "CANCEL" and "ignores CANCEL" not in self.faults:
            self._ringing[received.call].reply(486 if "486 for CANCEL" in self.faults else 487)

    def _invited(self, invite):
        others = [call for call in self.live_calls if call.state == "established"]
        if "Replaces" in invite and "ignores Replaces" not in self.faults:
            (old,) = [call for call in others if call.id.as_replaces() == invite.get("Replaces")]
            invite.answer()
            old.hang_up()
            return
        if others and "one call only" in self.faults:
            invite.reply(486)
            return
        if others and "drops the first call" in self.faults:
            others[0].hang_up()
        if "183 in place of 180" in self.faults:
            invite.reply(183)
        elif "never rings" not in self.faults:
            alert = WAITING_ALERT if others and "no Alert-Info" not in self.faults else None
            invite.ring(headers={"Alert-Info": alert})
        if others and "answers only when idle" in self.faults:
            return
        if "ignores CANCEL" in self.faults:
            invite.call.after(3, invite.answer)
        elif self.rings_for == 0:
            self._answer(invite, others)
        elif self.rings_for:
            invite.call.after(self.rings_for, lambda: self._answer(invite, others))

    def _answer(self, invite, others):
        for call in others:
            if call.state == "established":
                call.hold()
        if "multipart" in invite.content_type and "no SDP for multipart" in self.faults:
            invite.answer(body=b"")
        else:
            invite.answer()
        if "hangs up at once" in self.faults:
            invite.call.hang_up()

    def _reinvited(self, invite):
        if not invite.body and "no offer" in self.faults:
            invite.reply(200, body=b"")
        elif invite.body and (stuck := self.faults & {"sendrecv", "recvonly"}):
            invite.reply(200, body=sdp.with_direction(invite.call.local_sdp, *stuck))
        else:
            invite.reply(200)

    def _referred(self, refer):
        faults, target = self.faults, refer.address("Refer-To").uri
        original = next(call for call in self.live_calls if call.first.method == "INVITE")
        refer.reply(202)
        if "never calls" in faults:
            return
        if "no hold" not in faults:
            original.hold()
        headers = {"Referred-By": refer.get("Referred-By"), **dict(target.headers)}
        headers |= {name: None for name in headers if f"no {name}" in faults}
        if "own Referred-By" in faults:
            headers["Referred-By"] = f"<{self.uri}>"
        if "other Replaces" in faults and "Replaces" in headers:
            headers["Replaces"] = "other;to-tag=1;from-tag=2"
        if "malformed INVITE" in faults:
            headers["CSeq"] = "1 BYE"

        def notify(status):
            extras = {"headers": {}}
            if "NOTIFY without Contact" in faults:
                extras["headers"]["Contact"] = None
            if "subscription stays active" in faults:
                extras["headers"]["Subscription-State"] = "active"
            if "no NOTIFY" not in faults:
                refer.notify(200 if "always reports 200" in faults else status, **extras)

        def finished(response):
            notify(response.status)
            if "not assured" in faults:
                original.hang_up()
            elif response.status >= 300 and "never resumes" not in faults:
                original.resume()

        notify(100)
        if "no ACK" in faults:
            self.manual.add("ACK")
        self.calls(target.without_headers(), headers=headers).on_final = finished
