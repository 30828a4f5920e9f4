"""Where a story is played: a passing cast of subscribers and phones, inside the core."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from contextlib import ExitStack, suppress
from itertools import count
from secrets import token_hex
from typing import TYPE_CHECKING, Any, NamedTuple

from twisted.internet.defer import CancelledError, Deferred
from twisted.internet.task import deferLater
from twisted.logger import Logger

from imscore.appserver.documents import COMMON_POLICY, SIMSERVS
from imscore.lab.call import Call
from imscore.lab.exchange import Received
from imscore.lab.inside import InsidePhone
from imscore.lab.media import Media
from imscore.lab.scripted import PATIENCE, ScriptedPhone, Unexpected
from imscore.lab.stage import Stage
from imscore.profile.subscriber import Subscriber
from imscore.store import StoreError
from imscore.trace import ladder

if TYPE_CHECKING:
    from imscore.cscf.element import Cscf

_STEP = 0.02
_FIRST_PORT, _FIRST_TONE = 7701, 500

_log = Logger(namespace="imscore")


class Story(NamedTuple):
    name: str
    title: str
    script: Callable[[Scene], Awaitable[None]]


def require(holds: object, what: str) -> None:
    if not holds:
        raise Unexpected(f"expected {what}")


class Actor(InsidePhone, ScriptedPhone):
    """An IMS phone that hums its own tone and follows any transfer."""

    def __init__(self, scene: Scene, user: str, place: int) -> None:
        super().__init__(scene.stage, scene.cscf, user, _FIRST_PORT + place, kind="ims")
        self.scene, self.tone = scene, _FIRST_TONE + 200 * place

    def open_media(self, call: Call) -> Media:
        media = super().open_media(call)
        media.play(self.tone)
        return media

    def heard_of(self, received: Received) -> None:
        super().heard_of(received)
        if received.transaction and received.method == "REFER":
            received.follow()

    async def gets(
        self, what: str | int, method: str | None = None, within: float = PATIENCE
    ) -> Received:
        for _ in range(round(within / _STEP)):
            with suppress(Unexpected):
                return self.wait_for(what, method)
            await self.scene.pause()
        return self.wait_for(what, method)

    async def reaches(self, callee: Actor) -> Call:
        """Call a phone, which answers."""
        call = self.calls(callee)
        (await callee.gets("INVITE")).ring().answer()
        await self.gets(200, "INVITE")
        await self.talks_with(callee)
        return call

    async def talks_with(self, other: Actor) -> None:
        await self.scene.until(
            lambda: self._hears(other) and other._hears(self),
            f"{self.user} and {other.user} to hear each other",
        )

    def _hears(self, other: Actor) -> bool:
        calls = [call for call in self.live_calls if call.state == "established"]
        return any(call.media.hears(other.tone) for call in calls)


class Scene:
    def __init__(self, stage: Stage, cscf: Cscf) -> None:
        self.stage, self.cscf = stage, cscf
        #: What the story has to say beside its ladders.
        self.remarks: list[str] = []
        self._names: set[str] = set()
        self._actors: list[Actor] = []
        self._exits = ExitStack()
        self._pause: Deferred[None] | None = None
        self._is_cleared = False

    # For the script

    def subscriber(self, name: str, *, virtual: bool = False, stored: bool = False) -> str:
        """A subscriber until the story ends. Only a stored one has a call log."""
        subscribers, domain = self.cscf.store.subscribers, self.cscf.home.domain
        names = (f"demo-{name}{number if number > 1 else ''}" for number in count(1))
        user = next(each for each in names if not subscribers.find(Subscriber(each, domain).uri))
        password = None if virtual else token_hex()
        if stored:
            while self.cscf.store.calllog.flush():  # calls of an earlier story's namesake
                pass
            subscribers.put(user, {"password": password, "profile": "ims"})
            self._exits.callback(subscribers.remove, user)
        else:
            subscribers.provide(Subscriber(user, domain, profile="ims"), password)
            self._exits.callback(subscribers.withdraw, user)
        self._names.add(user)
        return user

    def phone(self, user: str) -> Actor:
        actor = Actor(self, user, len(self._actors))
        self._actors.append(actor)
        self._exits.callback(actor.close)
        return actor

    def cast(self, *names: str) -> list[Actor]:
        return [self.phone(self.subscriber(name)) for name in names]

    def configure(self, user: str, services: str) -> None:
        subscriber = self.cscf.store.subscribers.get(user)
        assert subscriber
        document = f'<simservs xmlns="{SIMSERVS}" xmlns:cp="{COMMON_POLICY}">{services}</simservs>'
        self.cscf.services.documents.write(subscriber, document.encode())

    async def pause(self) -> None:
        if self._is_cleared:
            raise CancelledError
        self._pause = deferLater(self.stage.reactor, _STEP)
        await self._pause

    async def until(self, condition: Callable[[], object], what: str) -> None:
        for _ in range(round(PATIENCE / _STEP)):
            if condition():
                return
            await self.pause()
        require(condition(), what)

    # For the lab

    async def perform(self, story: Story) -> dict[str, Any]:
        tracer, error = self.cscf.tracer, None
        earlier = set(tracer.newest_first())
        try:
            await self.pause()
            await story.script(self)
            await self._hang_up()
        except (Unexpected, StoreError) as failure:
            error = str(failure)
        except CancelledError:
            error = "the core has stopped"
        except Exception as failure:
            _log.failure("the story {name} has failed", name=story.name)
            error = repr(failure)
        self.clear()
        traces = [
            trace
            for trace in reversed(tracer.newest_first())
            if trace not in earlier and not self._names.isdisjoint((trace.caller, trace.callee))
        ]
        return {
            "name": story.name,
            "title": story.title,
            "passed": error is None,
            "error": error,
            "calls": [trace.id for trace in traces],
            "ladder": "\n".join(map(ladder.render, traces)),
            "remarks": self.remarks,
        }

    def clear(self) -> None:
        """The cast leaves, whether or not the story is over."""
        self._is_cleared = True
        with suppress(StoreError):  # the store has reported it
            self._exits.close()
        if self._pause and not self._pause.called:
            self._pause.cancel()

    async def _hang_up(self) -> None:
        for actor in self._actors:
            for call in actor.live_calls[:]:
                call.hang_up()
                await self.pause()
        calls = self.cscf.calls
        await self.until(lambda: not any(map(calls.of, self._names)), "every call to end")
