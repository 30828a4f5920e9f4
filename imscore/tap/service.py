"""Starting and stopping.

twistd forks after `makeService`, and a daemon has no terminal. So all that can fail happens before:
the sockets are opened and carried across the fork, and only the database is opened again after it.
"""

from __future__ import annotations

import errno
import gc
import os
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from ipaddress import IPv4Address, IPv6Address
from pathlib import Path
from typing import Any

from twisted.application.service import Service
from twisted.internet.defer import Deferred
from twisted.internet.error import CannotListenError
from twisted.internet.task import LoopingCall
from twisted.logger import ILogObserver, Logger

from imscore.core import Core, sections
from imscore.settings import SettingError, Settings
from imscore.sip.uri import bracketed
from imscore.stack.settings import SipSettings
from imscore.store import Store, StoreError
from imscore.tap import claims, log
from imscore.tap.options import Options, refuse
from imscore.tap.welcome import welcome

#: Seconds that a request may wait for another program's lock. The whole core waits with it.
PATIENCE = 0.25
#: Seconds between looks at what other programs wrote, and between retries of postponed writes.
UPKEEP_INTERVAL = 1.0
#: Calls leave the collector next to nothing to find, but each run must visit all their traces.
GC_THRESHOLDS = (40_000, 4, 25)

_log = Logger()


def makeService(options: Options) -> Service:
    from twisted.internet import reactor  # only now has twistd chosen it

    try:
        with ExitStack() as held:
            config = Path(options["config"]) if options["config"] else None
            settings = Settings.load(sections(), config, options["set"])
            store = Store.open(options["db"], options["domain"])
            held.callback(store.close)
            held.enter_context(claims.sole_use_of(store.database.path))
            store.database.verify()
            _guard_demo_passwords(store, options)
            claims.allow_connections(settings[SipSettings].max_connections, reactor)
            token = os.environ.get("IMSCORE_ADMIN_TOKEN") or store.admin_token
            bind, twistd = options["bind"], options.twistd
            core = Core(
                reactor,
                store,
                settings,
                bind=str(bind),
                sip_port=options["sip-port"],
                http_port=options["http-port"],
                admin_token=token,
            )
            core.start()
            observer = _open_log(twistd, reactor)
            url = f"http://{_reachable(bind)}:{core.http_port}"
            service = CoreService(
                reactor, core, url, observer, held.pop_all(), forks=not twistd["nodaemon"]
            )
    except (SettingError, StoreError) as error:
        refuse(error)
    except CannotListenError as error:
        refuse(_why_not_listening(error, options))
    print(welcome(core, store, bind, url, token, twistd), flush=True)
    return service


class CoreService(Service):
    """A core that listens already. `held` is given back once it has stopped."""

    def __init__(
        self,
        reactor: Any,
        core: Core,
        url: str,
        observer: log.Lines | None,
        held: ExitStack,
        *,
        forks: bool,
    ) -> None:
        self._core, self._url, self._observer, self._held = core, url, observer, held
        self._store = store = core.cscf.store
        self._upkeep = LoopingCall(self._keep_up)
        self._reactor = self._upkeep.clock = reactor
        self._forks = forks and store.database.path != ":memory:"
        store.database.patience = PATIENCE
        store.database.report = lambda sentence: _log.warn("{sentence}", sentence=sentence)
        self._publish(url)

    def setServiceParent(self, parent: Any) -> None:
        super().setServiceParent(parent)  # type: ignore[no-untyped-call]
        if self._observer:
            parent.setComponent(ILogObserver, self._observer)
        if self._forks:
            self._store.database.close()

    def privilegedStartService(self) -> None:
        if self._forks:
            self._store.database.connect()

    def startService(self) -> None:
        super().startService()  # type: ignore[no-untyped-call]
        self._upkeep.start(UPKEEP_INTERVAL, now=False)
        gc.freeze()  # what exists now lives for ever, so the collector need not visit it again
        gc.set_threshold(*GC_THRESHOLDS)
        self._reactor.callWhenRunning(self._announce)  # until then, SIGTERM would kill it outright

    def _announce(self) -> None:
        _log.info("ready: SIP on port {sip}, HTTP at {url}", sip=self._core.sip_port, url=self._url)

    def stopService(self) -> Deferred[None]:
        super().stopService()  # type: ignore[no-untyped-call]
        self._upkeep.stop()
        return self._core.stop().addBoth(self._stopped)

    def _keep_up(self) -> None:
        with _log.failuresHandled("while catching up with the database"):
            self._store.refresh()
            self._store.dialogs.flush()

    def _stopped(self, result: Any) -> Any:
        self._publish(None)
        self._held.close()
        _log.info("stopped")
        return result

    def _publish(self, url: str | None) -> None:
        with suppress(StoreError):  # it is reported, and calls do not need it
            self._store.core_url = url


def _open_log(twistd: Mapping[str, Any], reactor: Any) -> log.Lines | None:
    """None where twistd has been told to log in its own way."""
    try:
        return None if twistd["syslog"] or twistd["logger"] else log.open_log(twistd, reactor)
    except OSError as error:
        refuse(f"the log {log.log_name(twistd)} cannot be written: {error.strerror}")


def _reachable(bind: IPv4Address | IPv6Address) -> str:
    """The host in a URL that leads here from this machine."""
    if bind.is_unspecified:
        return "[::1]" if bind.version == 6 else "127.0.0.1"
    return bracketed(str(bind))


def _guard_demo_passwords(store: Store, options: Options) -> None:
    users = list(store.demo_passwords())
    if users and not (options["bind"].is_loopback or options["allow-demo-passwords"]):
        db = "" if options["db"] == "imscore.db" else f"--db {options['db']} "
        refuse(
            f"--bind {options['bind']} would let anyone on the network log in with the demo "
            f"password of {', '.join(users)}; change it (`imscore {db}subscriber set {users[0]} "
            "--password ...`), remove them, or add --allow-demo-passwords"
        )


def _why_not_listening(error: CannotListenError, options: Options) -> str:
    code = getattr(error.socketError, "errno", None)
    if code == errno.EADDRNOTAVAIL:
        return f"--bind {options['bind']} is not an address of this machine"
    names = {options["sip-port"]: "--sip-port", options["http-port"]: "--http-port"}
    cause = "is already in use" if code == errno.EADDRINUSE else f"is refused ({error.socketError})"
    return (
        f"port {error.port} on {options['bind']} {cause}; "
        f"choose another with {names.get(error.port, '--set tls.port=N')}"
    )
