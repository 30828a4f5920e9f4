"""The lab of a running core: its built-in phones, and the stories that it can play."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from secrets import token_hex
from typing import TYPE_CHECKING, Any, NamedTuple

from lxml import etree
from twisted.internet.defer import Deferred, DeferredLock

from imscore.cscf.journal import described
from imscore.lab.robots import MAX_CALLS, ROBOTS, Robot
from imscore.lab.stage import Stage
from imscore.profile import xml
from imscore.profile.subscriber import Subscriber
from imscore.settings import Section, setting
from imscore.sip import Uri

if TYPE_CHECKING:
    from imscore.cscf.element import Cscf
    from imscore.lab.demo.scene import Scene, Story

#: Stories that may wait for their turn.
MAX_WAITING_STORIES = 16
#: Seconds for which `ring` waits for news.
RING_REPORT = 2


@dataclass(frozen=True)
class LabSettings(Section):
    section = "lab"

    phones: bool = setting(True, "Whether the built-in phones (echo, tone, busy...) exist.")


class LabError(Exception):
    """One sentence, and the HTTP status that goes with it."""

    def __init__(self, status: int, why: str) -> None:
        super().__init__(why)
        self.status = status


class Listing(NamedTuple):
    name: str
    number: str
    purpose: str


class Lab:
    def __init__(self, reactor: Any, cscf: Cscf) -> None:
        self.stage, self.cscf = Stage(reactor), cscf
        self.robots: dict[str, Robot] = {}
        self._is_open = False
        self._turn = DeferredLock()
        self._scene: Scene | None = None

    def start(self) -> None:
        """Call it once the core listens."""
        self._is_open = True
        if self.cscf.settings[LabSettings].phones:
            for kind in ROBOTS:
                self._subscribe(kind)
            self.cscf.store.subscribers.watch(self._take_free_names)
            self._take_free_names(None)

    def stop(self) -> None:
        self._is_open = False
        if self._scene:
            self._scene.clear()
        while self.robots:
            self.robots.popitem()[1].close()

    # The phones

    @property
    def phones(self) -> list[Listing]:
        def number(robot: Robot) -> str:
            owner = self.cscf.store.subscribers.find(robot.resolve(robot.number))
            return robot.number if owner and owner.user == robot.user else ""

        robots = sorted(self.robots.values(), key=lambda robot: robot.number)
        return [Listing(each.user, number(each), each.purpose) for each in robots if each.purpose]

    def has(self, user: str) -> bool:
        return user in self.robots

    @property
    def live_calls(self) -> int:
        return sum(len(robot.live_calls) for robot in self.robots.values())

    def ring(self, user: str, caller: str = "echo") -> Deferred[dict[str, Any]]:
        """Have a built-in phone call a user, and report as soon as there is news of the call."""
        cscf = self.cscf
        if not self.robots:
            raise LabError(409, "the built-in phones are off (lab.phones)")
        names = [phone.name for phone in self.phones if self.robots[phone.name].flow.alive]
        if caller not in names:
            raise LabError(404, f"the caller must be one of {', '.join(names)}")
        callee = cscf.store.subscribers.find(Uri.sip(user, cscf.home.domain)) if user else None
        if callee is None:
            raise LabError(404, f"there is no subscriber {user[:80]!r}")
        call = self.robots[caller].dial(callee.uri)
        if call is None:
            raise LabError(429, f"the built-in phones are in {MAX_CALLS} calls already")
        traces = cscf.tracer.newest_first()
        trace = next((t.id for t in traces if t.request.call_id == call.first.call_id), "")
        report: Deferred[dict[str, Any]] = Deferred()
        deadline = cscf.timers.now() + RING_REPORT

        def look() -> None:
            response = call.response
            status = response.status if response else 0
            if status < 200 and status not in (180, 183) and cscf.timers.now() < deadline:
                cscf.timers.after(0.02, look)
                return
            outcome = described(response) if response and status > 100 else "not ringing yet"
            parties = {"caller": caller, "callee": callee.user}
            report.callback({**parties, "status": status, "outcome": outcome, "call": trace})

        cscf.timers.after(0, look)
        return report

    def _subscribe(self, kind: type[Robot]) -> None:
        subscriber = Subscriber(kind.title, self.cscf.home.domain, kind.number or None, (), "ims")
        self.cscf.store.subscribers.provide(subscriber, token_hex())

    def _take_free_names(self, changed: str | None) -> None:
        """A stored subscriber with a built-in phone's name takes its place."""
        store, criteria = self.cscf.store, b""
        for kind in ROBOTS:
            name = kind.title
            if changed not in (None, name) or not self._is_open:
                continue
            if not store.subscribers.is_provided(name):
                if self.has(name):
                    self.robots.pop(name).close()
            elif not self.has(name):
                self.robots[name] = kind(self)
                criteria = criteria or _for_robots(store.documents.default("ifc"))
                store.documents.put(name, "ifc", criteria)

    # The stories

    @property
    def stories(self) -> Sequence[Story]:
        from imscore.lab.demo import STORIES

        return STORIES

    def play(self, name: str) -> Deferred[dict[str, Any]]:
        from imscore.lab.demo.scene import Scene

        story = next((story for story in self.stories if story.name == name), None)
        if story is None:
            names = ", ".join(story.name for story in self.stories)
            raise LabError(404, f"there is no story {name[:80]!r}; there are {names}")
        if len(self._turn.waiting) >= MAX_WAITING_STORIES:
            raise LabError(429, f"{MAX_WAITING_STORIES} stories are waiting to be played")

        async def perform() -> dict[str, Any]:
            async with self._turn:
                self._scene = Scene(self.stage, self.cscf)
                if not self._is_open:
                    self._scene.clear()
                return await self._scene.perform(story)

        return Deferred.fromCoroutine(perform())


def _for_robots(criteria: bytes) -> bytes:
    """A built-in phone is never busy, and cannot be made to dial a feature code."""
    profile = xml.parse(criteria)
    for criterion in xml.children(profile):
        server = xml.text(criterion.find("ApplicationServer/ServerName"))
        if server.startswith(("sip:cw.", "sip:codes.")):
            profile.remove(criterion)
    return etree.tostring(profile)
