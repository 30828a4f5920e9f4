"""The names by which phones know this core."""

from collections.abc import Callable

from imscore.cscf.settings import EmergencySettings
from imscore.profile.identity import number_of
from imscore.sip import Address, Uri
from imscore.sip.message import Headers
from imscore.sip.uri import bracketed
from imscore.stack import Flow


class Home:
    def __init__(
        self, domain: str, is_local: Callable[[str, int | None], bool], emergency: EmergencySettings
    ) -> None:
        self.domain = domain
        self._is_local = is_local
        self._emergency_numbers = frozenset(emergency.numbers)
        #: `sip:NAME.as.DOMAIN` is one built-in service, and this host alone all of them.
        self.services_host = f"as.{domain}"

    def identity(self, uri: Uri) -> Uri:
        """An identity with the home domain in place of an address that the core listens on."""
        if not uri.is_sip:
            return uri
        if uri.host != self.domain:
            if uri.host.lower() != self.domain and not self._is_local(uri.host, uri.port):
                return uri
            uri = uri._replace(host=self.domain, port=None).without_params("transport")
        elif uri.port is not None:
            uri = uri._replace(port=None)
        if uri.user.startswith("tel"):
            # baresip dials tel:+1 as sip:tel:+1@domain, and Linphone as sip:tel%3a+1@domain.
            dialled = uri.username if uri.password is None else f"{uri.user}:{uri.password}"
            if dialled.startswith("tel:"):
                return Uri.parse(dialled)
        return uri

    def rewrite(self, headers: Headers, name: str) -> None:
        """Apply `identity` to a header that holds one address."""
        address = Address.parse(headers[name][0])
        uri = self.identity(address.uri)
        if uri is not address.uri:
            headers[name] = (str(address._replace(uri=uri)),)

    def contains(self, uri: Uri) -> bool:
        return uri.is_sip and self.identity(uri).host in (self.domain, "")

    def service_name(self, server: Uri) -> str | None:
        """The built-in service that a URI names, "" for all of them, None for another server."""
        host = server.host.lower()
        if host == self.services_host:
            return ""
        name, _, rest = host.partition(".")
        return name if rest == self.services_host else None

    def is_emergency(self, uri: Uri) -> bool:
        if uri.scheme == "urn":
            return uri.user.lower().partition(".")[0] == "service:sos"
        return uri.user[:1].isdigit() and number_of(uri, self.domain) in self._emergency_numbers

    def label(self, uri: Uri) -> str:
        """For people to read."""
        uri = self.identity(uri)
        at_home = uri.user and (uri.host == self.domain or uri.scheme == "tel")
        return (uri.username if at_home else str(uri.bare))[:80]


def own_uri(flow: Flow, user: str = "") -> str:
    """The core's address as the party on this flow can reach it."""
    name = "ws" if flow.transport == "wss" else flow.transport  # RFC 7118 5.2
    transport = "" if name == "udp" else f";transport={name}"
    at = "@" if user else ""
    return f"sip:{user}{at}{bracketed(flow.local_host)}:{flow.local_port}{transport}"
