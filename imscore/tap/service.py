"""Starting and stopping.

twistd forks after `makeService`, and a daemon has no terminal. So all that can fail happens before:
the sockets are opened and carried across the fork, and only the database is opened again after it.
"""

from __future__ import annotations

import errno
import fcntl
import gc
import os
from collections.abc import Mapping
from contextlib import suppress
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
from imscore.store import Store, StoreError
from imscore.tap import log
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

    twistd: Mapping[str, Any] = options.parent or {}
    try:
        config = Path(options["config"]) if options["config"] else None
        settings = Settings.load(sections(), config, options["set"])
        store = Store.open(options["db"], options["domain"])
        store.database.verify()
        _guard_demo_passwords(store, options)
        token = os.environ.get("IMSCORE_ADMIN_TOKEN") or store.admin_token
        core = Core(
            reactor,
            store,
            settings,
            bind=str(options["bind"]),
            sip_port=options["sip-port"],
            http_port=options["http-port"],
            admin_token=token,
        )
        core.start()
    except (SettingError, StoreError) as error:
        refuse(error)
    except CannotListenError as error:
        refuse(_why_not_listening(error, options))
    bind = options["bind"]
    host = bracketed(("127.0.0.1", "::1")[bind.version == 6] if bind.is_unspecified else str(bind))
    service = CoreService(reactor, core, store, f"http://{host}:{core.http_port}", twistd)
    print(welcome(core, store, bind, service.url, token, twistd), flush=True)
    return service


class CoreService(Service):
    def __init__(
        self, reactor: Any, core: Core, store: Store, url: str, twistd: Mapping[str, Any]
    ) -> None:
        self.url = url
        self._core, self._store = core, store
        self._upkeep = LoopingCall(self._keep_up)
        self._upkeep.clock = reactor
        self._lock = _claim(store)
        self._observer = None
        if not twistd.get("syslog"):
            try:
                self._observer = log.open_log(twistd, reactor)
            except OSError as error:
                refuse(f"the log {log.log_name(twistd)} cannot be written: {error.strerror}")
        self._forks = not twistd["nodaemon"] and store.database.path != ":memory:"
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
        _log.info("ready: SIP on port {sip}, HTTP at {url}", sip=self._core.sip_port, url=self.url)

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
        self._store.close()
        if self._lock:
            self._lock.unlink(missing_ok=True)
        _log.info("stopped")
        return result

    def _publish(self, url: str | None) -> None:
        with suppress(StoreError):  # it is reported, and calls do not need it
            self._store.core_url = url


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


def _claim(store: Store) -> Path | None:
    """Be the only core on this database: two would each believe their own registrations.

    The lock lasts as long as the process. It is on a file of its own, so as not to upset SQLite's.
    """
    if store.database.path == ":memory:":
        return None
    path = Path(os.path.realpath(store.database.path) + "-core")
    try:
        fcntl.flock(os.open(path, os.O_CREAT | os.O_RDONLY, 0o600), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        refuse(
            f"another core is using the database {store.database.path}; give this one its own --db"
        )
    except OSError:  # a read-only folder, where no core can write
        return None
    return path
