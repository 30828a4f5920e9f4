"""Each user's calls, whatever their state."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Protocol

from imscore.appserver import UserCall

if TYPE_CHECKING:
    from imscore.cscf.dialog.leg import DialogLeg
    from imscore.cscf.edge.party import Party


class Attempt(Protocol):
    """An INVITE from or to a party, before its final response."""

    def withdraw(self, reason: str) -> None:
        """The party is gone."""


class Calls:
    def __init__(self) -> None:
        self._attempts: dict[str | None, dict[Attempt, tuple[str, bool, Party]]] = {}
        #: Answered legs by user; under None, those of servers and other networks.
        self._legs: dict[str | None, dict[DialogLeg, None]] = {}

    def __bool__(self) -> bool:
        return bool(self._attempts or self._legs)

    def begin(self, key: Attempt, party: Party, call_id: str, *, outgoing: bool) -> None:
        """An INVITE from or to the party is under way."""
        if party.user:
            self._attempts.setdefault(party.user, {})[key] = call_id, outgoing, party

    def finish(self, key: Attempt, party: Party) -> None:
        attempts = self._attempts.get(party.user)
        if attempts and attempts.pop(key, None) and not attempts:
            del self._attempts[party.user]

    def attempts_of(self, user: str | None) -> list[tuple[Attempt, Party]]:
        return [(key, party) for key, (*_, party) in self._attempts.get(user, {}).items()]

    def all_attempts(self) -> list[tuple[Attempt, Party]]:
        return [each for user in self._attempts for each in self.attempts_of(user)]

    def add(self, leg: DialogLeg) -> None:
        self._legs.setdefault(leg.user, {})[leg] = None

    def remove(self, leg: DialogLeg) -> None:
        legs = self._legs[leg.user]
        del legs[leg]
        if not legs:
            del self._legs[leg.user]

    def legs_of(self, user: str | None) -> list[DialogLeg]:
        return list(self._legs.get(user, ()))

    def all_legs(self) -> Iterable[DialogLeg]:
        return [leg for legs in self._legs.values() for leg in legs]

    @property
    def any_answered(self) -> bool:
        return bool(self._legs)

    def of(self, user: str) -> list[UserCall]:
        """One entry for a call, however many of the user's devices it rings."""
        calls: dict[tuple[str, bool], UserCall] = {}
        for call_id, outgoing, party in self._attempts.get(user, {}).values():
            known = calls.get((call_id, outgoing))
            devices = (*(known.devices if known else ()), *filter(None, [party.device]))
            calls[call_id, outgoing] = UserCall(call_id, outgoing, devices)
        for leg in self._legs.get(user, ()):
            devices = (leg.device,) if leg.device else ()
            key = leg.id.call_id, leg.is_caller
            calls[key] = UserCall(*key, devices, leg)
        return list(calls.values())
