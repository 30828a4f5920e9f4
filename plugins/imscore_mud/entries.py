"""One entry for each call and served user (TS 24.174 A.4).

Every call passes here twice, so nothing is worked out before it is answered or has failed.
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from typing import ClassVar, Literal

from imscore.appserver import Call, Device, Follower, Leg, Network
from imscore.profile.calllog import CallRecord, Disposition, OpenCall
from imscore.profile.identity import identity_key
from imscore.sip import Response, Uri
from imscore_mud import dispositions, parties

_VIDEO = re.compile(rb"m=video [1-9]")
#: The caller's phone answers these by sending the same call again.
_TRIED_AGAIN = (401, 407, 422)


class Entry(Follower, ABC):
    _direction: ClassVar[Literal["In", "Out"]]
    _open: OpenCall | None = None
    _cancel_reason: str | None = None
    _is_logged = False
    #: Two devices may answer in the same instant. The call lasts as long as either dialog.
    _legs = 0

    def __init__(self, call: Call, network: Network) -> None:
        self.call, self._network = call, network
        self._started = network.now()

    def cancelled(self, reason: str | None) -> None:
        self._cancel_reason = reason

    def answered(self, leg: Leg) -> None:
        self._legs += 1
        self.open_call(leg)

    def open_call(self, leg: Leg) -> OpenCall | None:
        if self._is_logged:
            return None
        if self._open is None and not self._is_taken_by_another(leg):
            record = self._record("ANSWERED", 200, leg.device, _has_video(leg))
            self._open = OpenCall(record, self._network.now())
        return self._open

    def ended(self, leg: Leg | None) -> None:
        self._legs -= 1
        if self._legs > 0 or self._is_logged:
            return
        self._is_logged = True
        if leg is None or self._open is None:
            self._unanswered()
            return
        record = self._open.ended(self._network.now())
        self._network.log_call(record._replace(media="video") if _has_video(leg) else record)

    def _is_taken_by_another(self, leg: Leg) -> bool:
        return False

    @abstractmethod
    def _unanswered(self) -> None: ...

    @staticmethod
    @abstractmethod
    def _parties(call: Call, network: Network) -> tuple[Uri, Uri]:
        """From and To."""

    def _failure(self, disposition: Disposition, device: Device | None) -> CallRecord:
        return self._record(
            disposition, self._status, device, bool(_VIDEO.search(self.call.request.body))
        )

    @property
    def _status(self) -> int:
        final = self.call.final
        return final.status if final else 487

    def _record(
        self, disposition: Disposition, status: int, device: Device | None, video: bool
    ) -> CallRecord:
        user = self.call.user.user
        caller, callee = self._parties(self.call, self._network)
        # The log of a shared identity does not name the devices of those who use it.
        name = _name_of(device) if device and device.user == user else ""
        return CallRecord(
            user, self._direction, str(caller), str(callee), self._started, disposition, status,
            0, "video" if video else "audio", name,
        )  # fmt: skip


class Outgoing(Entry):
    _direction = "Out"
    _parties = staticmethod(parties.outgoing)

    @property
    def _status(self) -> int:
        """When it is the network that gives up, the branches get CANCEL and the caller 408."""
        has_timed_out = dispositions.of_cancel(self._cancel_reason) == "LEFT_MESSAGE"
        return 408 if has_timed_out else super()._status

    def _unanswered(self) -> None:
        call, network, status = self.call, self._network, self._status
        if status in _TRIED_AGAIN or parties.is_someone_elses_attempt(call, network):
            return
        disposition: Disposition
        if call.is_cancelled and status != 408:
            disposition = "HUNG_UP"
        elif call.refused_by == "barring" or self._is_barred_for_shared_identity():
            disposition = "BLACKLISTED"
        else:
            disposition = dispositions.of_failure(status)
        network.log_call(self._failure(disposition, network.device(call.request)))

    def _is_barred_for_shared_identity(self) -> bool:
        call, network = self.call, self._network
        identity, target = parties.outgoing(call, network)
        owner = None if identity is call.identity else network.subscriber(identity)
        return bool(owner and network.bars(owner, target, call.request))


class Ringing:
    """The users whom one call is offered to. Diversion and shared identities can lead it to a user
    twice, so what they miss is logged only when the call has its first callee's final response."""

    __slots__ = ("is_over", "missed", "served")

    def __init__(self) -> None:
        self.is_over = False
        self.missed: dict[str, CallRecord] = {}
        #: Those who have answered, or whose entry is written.
        self.served: set[str] = set()

    def taken(self, leg: Leg, domain: str) -> None:
        """A call that a colleague took is not missed, even by those whom it could not reach."""
        self.missed.pop(leg.user or "", None)
        answering = {identity_key(uri, domain) for uri in leg.asserted}
        for user, record in self.missed.items():
            is_missed = record.disposition == "LEFT_MESSAGE" and not record.diverted_to
            if is_missed and identity_key(Uri.parse(record.callee), domain) in answering:
                self.missed[user] = record._replace(disposition="ANSWERED")


class Incoming(Entry):
    _direction = "In"
    _parties = staticmethod(parties.incoming)
    _refusals: tuple[tuple[int, Device], ...] = ()

    def __init__(self, call: Call, network: Network, calls: dict[str, Ringing]) -> None:
        super().__init__(call, network)
        self._calls, new = calls, Ringing()
        self._ringing = calls.setdefault(call.request.call_id, new)
        self._is_first = self._ringing is new

    def device_failed(self, device: Device, response: Response) -> None:
        self._refusals += ((response.status, device),)

    def answered(self, leg: Leg) -> None:
        # The first callee hears of an answer before the user who gave it does.
        if self._ringing.missed:
            self._ringing.taken(leg, self._network.domain)
        if self._legs or self._is_logged:
            super().answered(leg)
        elif self._is_taken_by_another(leg):
            self._is_logged = True
            self._unanswered()
        else:
            user, ringing = self.call.user.user, self._ringing
            self._is_logged = user in ringing.served
            ringing.served.add(user)
            super().answered(leg)
            self._settle()

    def _is_taken_by_another(self, leg: Leg) -> bool:
        """The diverted-to user's answer is not the served user's. A delegate's is."""
        call = self.call
        if call.diverted_to is None or leg.user == call.user.user:
            return False
        return not any(map(call.user.owns, leg.asserted))

    def _unanswered(self) -> None:
        call, status = self.call, self._status
        # The multi-identity service refuses a call for an identity that the user has deactivated.
        if status not in _TRIED_AGAIN and call.refused_by != "mid":
            disposition = self._disposition()
            refusers = (device for given, device in self._refusals if given == status)
            device = next(refusers, None) if disposition in ("BUSY", "REJECTED") else None
            record = self._failure(disposition, device)
            if call.diverted_to:
                record = record._replace(diverted_to=str(_without_cause(call.diverted_to)))
            self._ringing.missed[record.user] = record
        self._settle()

    def _disposition(self) -> Disposition:
        call = self.call
        if call.diverted_to:
            return "LEFT_MESSAGE"
        if call.is_cancelled:
            return dispositions.of_cancel(self._cancel_reason)
        if call.refused_by == "barring":
            return "BLACKLISTED"
        return dispositions.of_failure(self._status)

    def _settle(self) -> None:
        ringing = self._ringing
        if self._is_first and not ringing.is_over:
            ringing.is_over = True
            del self._calls[self.call.request.call_id]
        while ringing.is_over and ringing.missed:
            user, record = ringing.missed.popitem()
            if user not in ringing.served:
                ringing.served.add(user)
                self._network.log_call(record)


def _name_of(device: Device) -> str:
    return device.instance or str(device.contact.uri.bare)


def _has_video(leg: Leg) -> bool:
    """Whether both sides have a video stream with a port."""
    return bool(leg.sdp and _VIDEO.search(leg.sdp) and _VIDEO.search(leg.sdp_shown or b""))


def _without_cause(target: Uri) -> Uri:
    return target.without_params("cause", "target").without_headers()
