"""A call, from either side (RFC 3261 13 to 15). A subscription is one without media.

Here are its state and what a script can do with it; `Uac` and `Uas` carry out the protocol.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Unpack

from imscore.lab.dialog import Dialog
from imscore.lab.exchange import Extras, M, Sent, dressed
from imscore.lab.media import Media
from imscore.lab.stage import staged
from imscore.lab.uac import Uac
from imscore.lab.uas import Uas
from imscore.sip import Address, DialogId, Message, Request, Response, sdp
from imscore.sip.message import new_token

if TYPE_CHECKING:
    from imscore.lab.phone import Phone, Target
    from imscore.stack import ServerTransaction
    from imscore.stack.timers import Timer


class Call:
    """`state` goes from "early" through "established" to "ended"."""

    def __init__(self, phone: Phone, first: Request, incoming: ServerTransaction | None) -> None:
        self.phone, self.stage = phone, phone.stage
        self.first = first
        self.is_caller = incoming is None
        self.tag = new_token() if incoming else first.from_.tag
        self.state = "early"
        self.dialog = Dialog.as_server(first, self.tag) if incoming else None
        #: The session descriptions that were last sent and received.
        self.local_sdp = self.remote_sdp = b""
        #: The newest response to the INVITE with which we started the call.
        self.response: Response | None = None
        self.on_final: Callable[[Response], None] | None = None
        self.on_end: Callable[[], None] | None = None
        #: What goes on the BYE of a hang-up that has to wait.
        self.leaving: Extras | None = None
        self.uac = Uac(self, 1 if incoming else first.cseq.number + 1)
        self.uas = Uas(self, incoming)
        self._timers: list[Timer] = []
        if incoming:
            self.note_sdp(first)

    def __repr__(self) -> str:
        other = self.first.to if self.is_caller else self.first.from_
        return f"<{self.state} call of {self.phone.user} with {other.uri}>"

    @cached_property
    def media(self) -> Media:
        return self.stage.run(lambda: self.phone.open_media(self))

    @property
    def id(self) -> DialogId:
        """The dialog as this phone knows it."""
        return self.require_dialog().id

    @property
    def is_held(self) -> bool:
        """Whether the other party has put the call on hold."""
        return sdp.direction(self.remote_sdp) in ("sendonly", "inactive")

    @property
    def last_invite(self) -> Sent | None:
        """The INVITE that we last sent."""
        return self.uac.last_invite

    @property
    def awaits_ack(self) -> bool:
        return self.uas.awaits_ack

    @property
    def is_settled(self) -> bool:
        """Whether no INVITE is under way in either direction, and nothing is due later."""
        is_inviting = self.last_invite and not self.last_invite.final
        return not (is_inviting or self.uas.open_invite or self.awaits_ack or self._timers)

    # What a script does

    @staged
    def request(self, method: str, **extras: Unpack[Extras]) -> Sent:
        """Send any request within the dialog."""
        return self.uac.send(self.require_dialog(), method, extras)

    def reinvite(self, **extras: Unpack[Extras]) -> Sent:
        """Send a new offer, or with `body=b""` ask for one."""
        return self.request("INVITE", **extras)

    @staged
    def hold(self, **extras: Unpack[Extras]) -> Sent:
        self.media.session.holding = True
        return self.reinvite(**extras)

    @staged
    def resume(self, **extras: Unpack[Extras]) -> Sent:
        self.media.session.holding = False
        return self.reinvite(**extras)

    @staged
    def refer(self, target: Target | Call, **extras: Unpack[Extras]) -> Sent:
        """Transfer the other party: to a target, or in place of us in another of our calls."""
        if isinstance(target, Call):
            other = target.require_dialog()
            uri = other.target if other.target.param("gr") is not None else other.remote.uri
            uri = uri.as_sip(self.phone.domain)
            uri = uri.with_header("Replaces", other.id.mirrored.as_replaces())
            uri = uri.with_header("Require", "replaces")
        else:
            uri = self.phone.resolve(target)
        headers = {"Refer-To": Address(uri), "Referred-By": Address(self.phone.uri)}
        extras["headers"] = {**headers, **extras.get("headers", {})}
        return self.request("REFER", **extras)

    @staged
    def cancel(self, reason: str | None = None) -> None:
        """Cancel our last INVITE. If an answer to the first one crosses the CANCEL, hang up."""
        if self.last_invite is None:
            raise ValueError(f"{self!r} has no INVITE of ours to cancel")
        if self.state == "early":
            self.leaving = {}
        self.last_invite.cancel(reason)

    @staged
    def hang_up(self, **extras: Unpack[Extras]) -> None:
        """End the call in whichever way its state asks for: BYE, CANCEL or 603."""
        if self.state == "ended":
            return
        if self.first.method != "INVITE":
            self.end()
        elif self.state == "early" and self.is_caller:
            self.cancel(dressed(self.first.without("Reason"), extras).get("Reason"))
        elif self.state == "early" and (invite := self.uas.open_invite):
            self.uas.respond(invite, 603, "", extras)
        elif self.awaits_ack:
            self.leaving = extras  # RFC 3261 15: no BYE before the ACK
        else:
            self.request("BYE", **extras)

    @staged
    def ack(self, **extras: Unpack[Extras]) -> None:
        """Acknowledge the last 2xx, on a phone that leaves ACK to the script."""
        if self.uac.owed_ack is None:
            raise ValueError(f"{self!r} has no 2xx to acknowledge")
        self.uac.owed_ack(extras)

    # What its phone and its two halves use

    def start(self, extras: Extras) -> None:
        self.first = self.uac.start(self.first, extras).request

    def after(self, seconds: float, action: Callable[[], object]) -> None:
        """Do something later, unless the call has ended by then."""

        def due() -> None:
            self._timers.remove(timer)
            action()

        if self.state != "ended":
            timer = self.phone.timers.after(seconds, due)
            self._timers.append(timer)

    @staged
    def end(self) -> None:
        """Forget the call without a word to the other party."""
        if self.state != "ended":
            self.state = "ended"
            self.uas.stop_awaiting_ack()
            while self._timers:
                self._timers.pop().cancel()
            if "media" in vars(self):
                self.media.close()
            self.phone.retire(self)
            if self.on_end:
                self.on_end()

    def with_sdp(self, message: M, extras: Extras, usual: Callable[[], bytes | None]) -> M:
        """The message as it is sent: with the `usual` description, unless the script has a body."""
        if "body" not in extras and (description := usual()):
            message = message.with_body(sdp.MEDIA_TYPE, description)
        message = dressed(message, extras)
        if message.content_type == sdp.MEDIA_TYPE:
            self.local_sdp = message.body
        return message

    def note_sdp(self, message: Message) -> bool:
        """Keep the description in a message that came. Returns whether it has one."""
        description = sdp.sdp_of(message)
        self.remote_sdp = description or self.remote_sdp
        return bool(description)

    def require_dialog(self) -> Dialog:
        if self.dialog is None:
            raise ValueError(f"{self!r} has no dialog yet")
        return self.dialog
