"""The runs of `imscore check` in a running core, as the admin API offers them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from imscore.web import HttpError

if TYPE_CHECKING:
    from imscore.cscf.element import Cscf
    from imscore.cscf.registration.devices import Binding
    from imscore.lab.check.exam import Exam

#: Runs that are kept, finished or not.
MAX_EXAMS = 16
#: Seconds for a person to act. Linphone and Twinkle ring for 30.
DEFAULT_WAIT, MAX_WAIT = 25, 600

_FIELDS: Mapping[str, tuple[tuple[type, ...], str]] = {
    "user": ((str,), "a user's name"),
    "device": ((str,), "the id of a registration"),
    "only": ((list,), "a list of names of checks"),
    "skip": ((list,), "a list of names of checks"),
    "unattended": ((bool,), "true or false"),
    "wait": ((int, float), "a number of seconds"),
}


class Grader:
    """Each method returns what is ready for JSON, or raises HttpError."""

    def __init__(self, reactor: Any, cscf: Cscf) -> None:
        self._reactor, self._cscf = reactor, cscf
        self._exams: dict[str, Exam] = {}

    def start(self, order: Mapping[str, Any]) -> dict[str, Any]:
        # Imported here, so that a core which grades nothing does not pay for them at its start.
        from imscore.lab.check.catalogue import CHECKS
        from imscore.lab.check.exam import Exam
        from imscore.lab.check.sitting import Person
        from imscore.lab.stage import Stage

        _validate(order)
        names = [check.name for check in CHECKS]
        only, skip = order.get("only") or names, order.get("skip", [])
        for name in (*only, *skip):
            if name not in names:
                why = f"There is no check {str(name)[:60]!r}; there are {', '.join(names)}."
                raise HttpError(400, why)
        checks = [check for check in CHECKS if check.name in only and check.name not in skip]
        if not checks:
            raise HttpError(400, "No check is left to run.")
        device = self._device(order["user"], order.get("device"))
        self._make_room(device.user)
        person = Person(order.get("wait", DEFAULT_WAIT), not order.get("unattended"))
        exam = Exam(Stage(self._reactor), self._cscf, device, checks, person)
        self._exams[exam.id] = exam
        return exam.describe()

    def describe(self, id: str) -> dict[str, Any]:
        return self._exam(id).describe()

    def interrupt(self, id: str) -> dict[str, Any]:
        self._exam(id).stop()
        return self.describe(id)

    def stop(self) -> None:
        while self._exams:
            self._exams.popitem()[1].close()

    def _exam(self, id: str) -> Exam:
        if id not in self._exams:
            raise HttpError(404, "The core knows no such run; it may have been restarted.")
        return self._exams[id]

    def _device(self, user: str, id: str | None) -> Binding:
        """Of several, the one that registered last."""
        if self._cscf.store.subscribers.get(user) is None:
            raise HttpError(404, f"There is no subscriber {user[:80]!r}.")
        devices = [each for each in self._cscf.registrations.of(user) if not each.built_in]
        if not devices:
            raise HttpError(409, f"No phone is registered as {user}.")
        chosen = [each for each in devices if id in (None, each.token)]
        if not chosen:
            known = ", ".join(
                f"{each.token} ({each.flow.host}:{each.flow.port})" for each in devices
            )
            raise HttpError(404, f"{user} has no such device, only {known}.")
        return chosen[-1]

    def _make_room(self, user: str) -> None:
        running = [exam for exam in self._exams.values() if exam.state == "running"]
        if any(exam.user == user for exam in running):
            raise HttpError(409, f"A phone of {user}'s is being checked already.")
        if len(running) >= MAX_EXAMS:
            raise HttpError(429, f"{MAX_EXAMS} phones are being checked already.")
        if len(self._exams) >= MAX_EXAMS:
            oldest = next(exam for exam in self._exams.values() if exam not in running)
            self._exams.pop(oldest.id).close()


def _validate(order: Mapping[str, Any]) -> None:
    for name, value in {"user": None, **order}.items():
        if name not in _FIELDS:
            raise HttpError(400, f"{name[:60]!r} is not one of {', '.join(_FIELDS)}.")
        kinds, words = _FIELDS[name]
        if type(value) not in kinds:
            raise HttpError(400, f"{name} must be {words}.")
    if not 1 <= order.get("wait", DEFAULT_WAIT) <= MAX_WAIT:
        raise HttpError(400, f"wait must be from 1 to {MAX_WAIT} seconds.")
