"""A phone's registration (RFC 3261 10.2), kept fresh."""

from __future__ import annotations

from collections.abc import Callable
from itertools import count
from typing import TYPE_CHECKING

from imscore.lab.exchange import Extras, Sent, dressed
from imscore.sip import Address, Request, Response, Uri
from imscore.sip.grammar import unquote

if TYPE_CHECKING:
    from imscore.lab.phone import Phone
    from imscore.stack.timers import Timer


class Registration:
    def __init__(self, phone: Phone) -> None:
        #: The last 200, while the phone is registered.
        self.response: Response | None = None
        self.gruu: Uri | None = None
        self._phone = phone
        home = phone.uri._replace(user="")
        self._first = Request.new("REGISTER", Address(phone.uri), home)
        self._next_cseq = count(1).__next__
        self._refresh: Timer | None = None

    def send(
        self, expires: int, refresh: bool, extras: Extras, done: Callable[[Response], None]
    ) -> None:
        phone = self._phone

        def responded(response: Response) -> None:
            if not response.is_final:
                return
            granted = self._granted(response) if response.is_success else 0
            if granted and refresh:
                again = (expires, refresh, extras, refreshed)
                self._refresh = phone.timers.after(granted / 2, self.send, *again)
            done(response)

        def refreshed(response: Response) -> None:
            if not response.is_success:
                phone.receive(response)

        if self._refresh:
            self._refresh.cancel()
        contact = Address(phone.location, "", phone.features)
        if phone.instance:
            contact = contact.with_param("+sip.instance", f'"<{phone.instance}>"')
        headers = {
            "To": Address(phone.uri),
            "CSeq": f"{self._next_cseq()} REGISTER",
            "Contact": contact,
            "Expires": expires,
        }
        request = self._first.with_headers(headers).with_list("Supported", phone.supported)
        Sent(phone, dressed(request, extras), responded, self._next_cseq)

    def _granted(self, response: Response) -> int:
        self.response = self.gruu = None
        for contact in response.addresses("Contact"):
            if contact.uri.equivalent(self._phone.location):
                self.response = response
                if gruu := contact.param("pub-gruu"):
                    self.gruu = Uri.parse(unquote(gruu))
                return int(contact.param("expires") or response.get("Expires") or 0)
        return 0
