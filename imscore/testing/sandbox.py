"""A whole core in a thread of its own, behind methods that block."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from lxml.builder import ElementMaker
from lxml.etree import _Element

from imscore.appserver.documents import COMMON_POLICY, SIMSERVS
from imscore.appserver.sharing import set_sharing
from imscore.console.operations import Operations
from imscore.core import Core, sections
from imscore.lab.phone import dialled
from imscore.lab.scripted import PATIENCE, ScriptedPhone, Unexpected
from imscore.lab.stage import LiveStage, staged
from imscore.profile.structure import CP, SS
from imscore.profile.subscriber import Subscriber
from imscore.settings import Settings
from imscore.store import Store, SubscriberError
from imscore.trace import ladder

#: The newest requests that `ladders` shows.
MAX_LADDERS = 20

#: The conditions of TS 24.604 4.9.1.3, by the names that `forward` takes.
_CONDITIONS = {
    "always": (),
    "busy": ("busy",),
    "no-reply": ("no-answer",),
    "not-reachable": ("not-reachable",),
    "not-logged-in": ("not-registered",),
}
_KEPT: Any = object()
_ss, _cp = ElementMaker(namespace=SIMSERVS), ElementMaker(namespace=COMMON_POLICY)


class Sandbox:
    """What the `imscore` fixture gives. It runs from `with` to the end of the block."""

    host = "127.0.0.1"

    def __init__(
        self, db: str | Path, settings: Mapping[str, object] | None = None, domain: str = "ims.test"
    ) -> None:
        overrides = [f"{name}={_literal(value)}" for name, value in (settings or {}).items()]
        self._settings = Settings.load(sections(), None, overrides)
        self.db, self.domain = Path(db), domain.lower()

    def __enter__(self) -> Self:
        with ExitStack() as exits:
            self.stage = stage = LiveStage()
            exits.callback(stage.close)
            self._store = store = stage.run(lambda: Store.open(self.db, self.domain))
            exits.callback(stage.run, store.close)
            self._core = stage.run(self._start)
            exits.callback(stage.run, lambda: setattr(store, "core_url", None))
            exits.callback(stage.result, self._core.stop)
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._exits.close()

    def _start(self) -> Core:
        self.admin_token = self._store.admin_token  # where `imscore --db` looks for it
        core = Core(
            self.stage.reactor,
            self._store,
            self._settings,
            bind=self.host,
            sip_port=0,
            http_port=0,
            admin_token=self.admin_token,
        )
        core.start()
        self._operator = Operations(core.cscf, core.lab)
        self.sip_port, self.http_port = core.sip_port, core.http_port
        self.url = self._store.core_url = f"http://{self.host}:{self.http_port}"
        return core

    # Subscribers and their services

    @staged
    def add_subscriber(self, /, user: str, password: str | None = _KEPT, **fields: Any) -> None:
        """Add a subscriber, or change one. `fields` are those of the admin API."""
        self._store.refresh()
        subscribers = self._store.subscribers
        if password is not _KEPT:
            fields["password"] = password
        elif subscribers.get(user) is None or subscribers.is_provided(user):
            fields["password"] = "secret"
        subscribers.put(user, fields)

    @staged
    def forward(self, user: str, to: str, when: str = "always", after: int | None = None) -> None:
        """Divert the user's calls to a name, a number or a URI; `after` is the no-reply timer."""
        if when not in _CONDITIONS:
            raise ValueError(f"when must be one of {', '.join(_CONDITIONS)}, not {when!r}")
        target = f"tel:{to}" if to[:1] == "+" and "@" not in to else dialled(to, self.domain)
        rule = _cp.rule(
            _cp.conditions(*map(_ss, _CONDITIONS[when])),
            _cp.actions(_ss("forward-to", _ss.target(str(target)))),
            id=f"call-diversion-{when.replace('always', 'unconditional')}",
        )

        def amend(root: _Element) -> None:
            diversion = _first(root, SS + "communication-diversion")
            diversion.set("active", "true")
            if after is not None:
                _first(diversion, SS + "NoReplyTimer").text = str(after)
            if (rules := diversion.find(CP + "ruleset")) is None:
                diversion.append(rules := _cp.ruleset())
            others = [each for each in rules if each.get("id") != rule.get("id")]
            rules[:] = [rule, *others] if when == "always" else [*others, rule]

        self._core.cscf.services.documents.edit(self._subscriber(user), amend, by_operator=True)

    @staged
    def set_waiting(self, user: str, active: bool) -> None:
        def amend(root: _Element) -> None:
            _first(root, SS + "communication-waiting").set("active", str(bool(active)).lower())

        self._core.cscf.services.documents.edit(self._subscriber(user), amend, by_operator=True)

    @staged
    def share(self, identity: str, *users: str) -> None:
        """Let the users call under another subscriber's identity, and get its calls."""
        for user in users:
            set_sharing(self._store, identity, user, True)

    @staged
    def set_simservs(self, user: str, document: str | bytes) -> None:
        self._operator.write_simservs(self._subscriber(user).user, _bytes(document))

    @staged
    def set_ifc(self, user: str, document: str | bytes) -> None:
        """Replace the user's initial filter criteria."""
        self._operator.write_ifc(self._subscriber(user).user, _bytes(document))

    # Phones

    def phone(self, user: str, *, register: bool = True, **options: Any) -> ScriptedPhone:
        __tracebackhide__ = True
        options = {"domain": self.domain, **options}
        phone = ScriptedPhone(self.stage, user, (self.host, self.sip_port), **options)
        self._exits.callback(phone.close)
        if register:
            phone.register()
        return phone

    def wait_registered(self, user: str, timeout: float = PATIENCE) -> None:
        """Wait for a phone that the test has started by other means."""
        __tracebackhide__ = True
        if not self.stage.wait(lambda: self._is_registered(user), timeout):
            raise Unexpected(f"{user} has not registered in {timeout:g} seconds")

    @staged
    def ladders(self) -> str:
        """The newest calls and other requests, but for registrations that went well."""
        traces = [
            trace
            for trace in self._core.cscf.tracer.newest_first()
            if (trace.request.method, trace.status) != ("REGISTER", 200)
        ]
        return "\n".join(map(ladder.render, reversed(traces[:MAX_LADDERS])))

    @staged
    def _is_registered(self, user: str) -> bool:
        return bool(self._core.cscf.registrations.of(user))

    def _subscriber(self, user: str) -> Subscriber:
        self._store.refresh()
        if subscriber := self._store.subscribers.get(user):
            return subscriber
        raise SubscriberError(f"there is no subscriber {user!r}")


def _first(parent: _Element, tag: str) -> _Element:
    """The child with this tag, which is put first if it is missing."""
    element = parent.find(tag)
    if element is None:
        parent.insert(0, element := parent.makeelement(tag))
    return element


def _literal(value: object) -> str:
    """A setting's value as `--set` takes it. A path counts as text."""
    return json.dumps(value, ensure_ascii=False, default=str)


def _bytes(document: str | bytes) -> bytes:
    return document.encode() if isinstance(document, str) else document
