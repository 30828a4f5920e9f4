"""The whole core: its parts, wired together on one reactor and one store."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from twisted.internet.defer import Deferred

from imscore.appserver import Service
from imscore.console import Console
from imscore.cscf.element import Cscf
from imscore.cscf.settings import PSAP, SECTIONS, IscSettings
from imscore.lab.builtin import Lab, LabSettings
from imscore.nms import CallLogSettings, Nms
from imscore.profile.ifc import parse_shared_sets
from imscore.profile.xml import XmlError
from imscore.settings import Option, Section, SettingError, Settings
from imscore.stack import http
from imscore.stack.settings import SipSettings, TlsSettings
from imscore.store import Store
from imscore.web import Logins, Site
from imscore.xcap import Xcap, XcapSettings


@cache
def installed_services() -> Mapping[str, type[Service]]:
    services = {}
    for entry in sorted(entry_points(group="imscore.services"), key=lambda entry: entry.name):
        try:
            services[entry.name] = entry.load()
        except Exception as error:
            why = f"the service {entry.name} ({entry.value}) cannot be loaded: {error!r}"
            raise SettingError(why) from error
    return services


def sections() -> list[type[Section]]:
    brought = (section for each in installed_services().values() for section in each.sections)
    return [
        *SECTIONS,
        SipSettings,
        TlsSettings,
        XcapSettings,
        CallLogSettings,
        LabSettings,
        *brought,
    ]


def options() -> list[Option[Any]]:
    return [PSAP, *(option for each in installed_services().values() for option in each.options)]


class Core:
    def __init__(
        self,
        reactor: Any,
        store: Store,
        settings: Settings,
        *,
        bind: str = "127.0.0.1",
        sip_port: int = 5060,
        http_port: int = 8080,
        admin_token: str,
        services: Mapping[str, type[Service]] | None = None,
    ) -> None:
        """`services` are further ones, beside those that are installed. Raises SettingError."""
        self._bind = bind
        self.sip_port, self.http_port = sip_port, http_port
        store.subscribers.declare(options())
        _share_criteria(store, settings[IscSettings].shared_ifc)
        self.cscf = cscf = Cscf(
            reactor, store, settings, {**installed_services(), **(services or {})}
        )
        logins = Logins(reactor, store)
        xcap = Xcap(store, cscf.services.documents, logins, settings[XcapSettings])
        self.nms = Nms(reactor, store, logins, settings[CallLogSettings])
        self.lab = Lab(reactor, cscf)
        self._console = Console(reactor, cscf, self.lab, admin_token)
        sip_mounts = http.mounts(cscf.endpoint.transports)
        self.site = Site(reactor, sip_mounts, xcap.mounts, self.nms.mounts, self._console.mounts)

    def start(self) -> None:
        """Raises CannotListenError. HTTP comes last, so that /healthz speaks for all."""
        self.cscf.start(self._bind, self.sip_port)
        self.sip_port = self.cscf.endpoint.port
        self.nms.start()
        self.lab.start()
        self.http_port = self.cscf.endpoint.transports.listen_also(self.http_port, self.site)

    def stop(self) -> Deferred[Any]:
        self._console.stop()
        self.lab.stop()
        stopped = self.cscf.stop()
        self.nms.stop()
        return stopped


def _share_criteria(store: Store, file: str) -> None:
    try:
        if file:
            store.documents.share_criteria(parse_shared_sets(Path(file).read_bytes()))
    except OSError as error:
        raise SettingError(f"isc.shared_ifc: {file} cannot be read: {error.strerror}") from None
    except XmlError as error:
        raise SettingError(f"isc.shared_ifc: {file}: {error}") from None
