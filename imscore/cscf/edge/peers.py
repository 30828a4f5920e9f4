"""Other networks, by domain and by number prefix; and the way to any server that is named."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from imscore.cscf.edge.party import Party
from imscore.cscf.settings import PeerSettings
from imscore.profile.identity import number_of
from imscore.settings import SettingError
from imscore.sip import Uri
from imscore.sip.uri import bracketed, parse_host_port
from imscore.stack import Endpoint, Flow
from imscore.stack.addresses import literal

_PREFIX = re.compile(r"\+?[0-9*#]*")
_DOMAIN = re.compile(r"[A-Za-z0-9_.-]+|\[[0-9A-Fa-f:.]+\]")


class _Peer(NamedTuple):
    name: str
    uri: Uri
    settings: PeerSettings


class Peers:
    def __init__(self, peers: Mapping[str, PeerSettings], endpoint: Endpoint, domain: str) -> None:
        """Raises SettingError."""
        self._endpoint, self._domain = endpoint, domain
        # One that is known by its port comes before one that has the rest of the same host.
        table = sorted(peers.items(), key=lambda item: item[1].any_port)
        self._peers = {name: _Peer(name, _uri_of(each), each) for name, each in table}
        self._by_domain = self._index("domains", _DOMAIN, "a host name, without a port")
        by_prefix = self._index("prefixes", _PREFIX, "digits, with or without a + before them")
        self._by_prefix = sorted(by_prefix.items(), key=lambda item: -len(item[0]))
        for peer in self._peers.values():
            address_of(endpoint, peer.uri)  # so that a name is known before its first request

    def serving(self, uri: Uri) -> Party | None:
        """The peer that a request for this URI goes to."""
        by_domain, by_prefix = self._by_domain.get(uri.host.lower()), None
        if number := number_of(uri, self._domain):
            by_prefix = next(
                (p for prefix, p in self._by_prefix if number.startswith(prefix)), None
            )
        # A number is written in our own domain only for want of another.
        peer = (by_prefix or by_domain) if uri.host == self._domain else (by_domain or by_prefix)
        return peer and _party(peer, flow_to(self._endpoint, peer.uri))

    def addressed(self, uri: Uri, party: Party) -> Uri:
        """A number written in our own domain means nothing to the peer: make it theirs."""
        if uri.host != self._domain or not number_of(uri, self._domain):
            return uri
        peer = self._peers[party.name]
        host = peer.settings.domains[0] if peer.settings.domains else bracketed(party.flow.host)
        return uri._replace(host=host).with_param("user", "phone")

    def at(self, flow: Flow) -> Party | None:
        """The peer that sends on this flow."""
        for peer in self._peers.values():
            if is_at(self._endpoint, flow, peer.uri, any_port=peer.settings.any_port):
                return _party(peer, way_back(self._endpoint, flow, peer.uri))
        return None

    def _index(self, key: str, form: re.Pattern[str], what: str) -> dict[str, _Peer]:
        index: dict[str, _Peer] = {}
        for peer in self._peers.values():
            for item in getattr(peer.settings, key):
                if not form.fullmatch(item):
                    raise SettingError(f"peers.{peer.name}.{key}: {item!r} must be {what}")
                if (first := index.setdefault(item.lower(), peer)) is not peer:
                    raise SettingError(f"peers.{peer.name}.{key}: {first.name} has {item!r} too")
        return index


def flow_to(endpoint: Endpoint, server: Uri) -> Flow:
    """The flow to a server that the operator has named."""
    return endpoint.flow_to(_transport(server), host_of(server), port_of(server))


def way_back(endpoint: Endpoint, flow: Flow, server: Uri) -> Flow:
    """The flow for later requests to a server that has sent one on `flow`.

    A connection that it has opened may close at any time, and cannot be opened from here.
    """
    if flow.transport != "udp" and flow.host == address_of(endpoint, server):
        return flow_to(endpoint, server)
    return flow


def is_at(endpoint: Endpoint, flow: Flow, server: Uri, *, any_port: bool = False) -> bool:
    """Phones, servers and other cores share the laptop's address, so the port counts too."""
    return (any_port or flow.port == port_of(server)) and flow.host == address_of(endpoint, server)


def same_address(flow: Flow, named: Flow) -> bool:
    return (flow.host, flow.port) == (named.host, named.port)


def address_of(endpoint: Endpoint, server: Uri) -> str | None:
    """None for a name whose lookup, which this begins, has not given an address yet."""
    host = host_of(server)
    address = literal(host)
    return str(address) if address else endpoint.transports.names.address(host)


def host_of(server: Uri) -> str:
    return (server.param("maddr") or server.host).strip("[]")  # RFC 3261 19.1.1


def port_of(server: Uri) -> int:
    return server.port or (5061 if _transport(server) == "tls" else 5060)


def _transport(server: Uri) -> str | None:
    return "tls" if server.scheme == "sips" else (server.param("transport") or "").lower() or None


def _uri_of(peer: PeerSettings) -> Uri:
    """UDP stays UDP for a large request too: over TCP the peer might not know us by our port."""
    return Uri("sip", "", *parse_host_port(peer.address), (("transport", peer.transport),))


def _party(peer: _Peer, flow: Flow) -> Party:
    return Party(peer.name, flow, "peer", peer.settings.trusted)
