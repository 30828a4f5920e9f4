"""What the operator can see and do. The admin API and the pages are two faces of it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeVar

from twisted.internet.defer import Deferred

from imscore.appserver.sharing import set_sharing
from imscore.profile.subscriber import Subscriber
from imscore.sip.uri import bracketed
from imscore.trace.describe import timestamp
from imscore.trace.record import Trace
from imscore.trace.redact import printable
from imscore.web import HttpError

if TYPE_CHECKING:
    from imscore.cscf.element import Cscf
    from imscore.cscf.registration.devices import Binding
    from imscore.lab.builtin import Lab

T = TypeVar("T")

#: Rows, events or packets that are worked on before calls get their turn again.
_SLICE = 50
#: Stands for the id of the newest call.
LATEST = "latest"


class Operations:
    """Each method raises one of `refusal.REFUSALS`, and has then changed nothing."""

    def __init__(self, cscf: Cscf, lab: Lab) -> None:
        self.cscf, self.store, self.lab = cscf, cscf.store, lab
        self.documents = cscf.services.documents

    async def paced(self, items: Iterable[T]) -> list[T]:
        """Gather what is slow to make, without holding up calls."""
        made = []
        for item in items:
            made.append(item)
            if len(made) % _SLICE == 0:
                turn: Deferred[None] = Deferred()
                self.cscf.timers.after(0, turn.callback, None)
                await turn
        return made

    async def import_csv(self, data: bytes) -> tuple[int, int]:
        """How many subscribers were added, and how many updated."""
        subscribers = self.store.subscribers
        return subscribers.import_checked(await self.paced(subscribers.check_csv(data)))

    def subscriber(self, user: str) -> Subscriber:
        if subscriber := self.store.subscribers.get(user):
            return subscriber
        raise _no_subscriber(user)

    def account(self, user: str) -> dict[str, Any]:
        if account := self.store.subscribers.describe(user):
            return account
        raise _no_subscriber(user)

    def remove(self, user: str) -> None:
        if not self.store.subscribers.remove(user):
            raise _no_subscriber(user)

    def simservs(self, user: str) -> bytes:
        return self.subscriber(user).simservs.data

    def write_simservs(self, user: str, data: bytes) -> None:
        self.documents.write(self.subscriber(user), data, by_operator=True)

    def ifc(self, user: str) -> bytes:
        documents = self.store.documents
        return documents.get(self.subscriber(user).user, "ifc") or documents.default("ifc")

    def write_ifc(self, user: str, data: bytes) -> None:
        self.subscriber(user)
        for encoding in ("utf-8", "utf-16-le"):  # as in etc/ifc.xml; the second serves either order
            data = data.replace("{domain}".encode(encoding), self.store.domain.encode(encoding))
        self.store.documents.parse_criteria(data)
        self.store.documents.put(user, "ifc", data)

    def reset_ifc(self, user: str) -> None:
        self.store.documents.delete(self.subscriber(user).user, "ifc")

    def share(self, identity: str, user: str) -> None:
        set_sharing(self.store, identity, user, True)

    def unshare(self, identity: str, user: str) -> None:
        set_sharing(self.store, identity, user, False)

    def devices(self) -> list[Binding]:
        return sorted(self.cscf.registrations.all(), key=lambda device: device.user)

    def deregister(self, user: str, device: str | None = None) -> None:
        if not self.cscf.registrations.deactivate(self.subscriber(user).user, device):
            raise HttpError(404, f"{user} has no {'such' if device else 'registered'} device.")

    def latest(self) -> Trace | None:
        traces = self.cscf.tracer.newest_first()
        return next((trace for trace in traces if trace.request.method == "INVITE"), None)

    def trace(self, id: str) -> Trace:
        if trace := self.latest() if id == LATEST else self.cscf.tracer.get(id):
            return trace
        if id == LATEST:
            raise HttpError(404, "There has been no call yet.")
        raise HttpError(
            404,
            f"There is no call {printable(id[:40])}. Only the newest are kept (trace.keep), "
            "and none over a restart.",
        )

    def ring(self, user: str, caller: str = "") -> Deferred[dict[str, Any]]:
        user = self.name_of(user)
        return self.lab.ring(user, self.name_of(caller)) if caller else self.lab.ring(user)

    def name_of(self, typed: str) -> str:
        """The user who has this identity. If nobody has, it stays as typed, for the refusal."""
        subscriber = self.store.subscribers.identify(typed)
        return subscriber.user if subscriber else typed


def registration(device: Binding) -> dict[str, Any]:
    flow = device.flow
    return {
        "id": device.token,
        "user": device.user,
        "contact": printable(str(device.contact.uri)),
        "instance": printable(device.instance),
        "user_agent": printable(device.user_agent),
        "kind": device.kind,
        "transport": flow.transport,
        "address": f"{bracketed(flow.host)}:{flow.port}",
        "reachable": flow.alive,
        "expires": timestamp(device.expires_at),
    }


def _no_subscriber(user: str) -> HttpError:
    return HttpError(404, f"There is no subscriber {user[:80]!r}.")
