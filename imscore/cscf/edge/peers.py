"""Other networks, by domain and by number prefix."""

from collections.abc import Mapping

from imscore.cscf.edge.party import Party
from imscore.cscf.settings import PeerSettings
from imscore.profile.identity import number_of
from imscore.sip import Uri
from imscore.sip.uri import parse_host_port
from imscore.stack import Endpoint, Flow


class Peers:
    def __init__(self, peers: Mapping[str, PeerSettings], endpoint: Endpoint, domain: str) -> None:
        self._peers, self._endpoint, self._domain = peers, endpoint, domain
        self._by_domain = {d.lower(): name for name, peer in peers.items() for d in peer.domains}
        prefixes = [(prefix, name) for name, peer in peers.items() for prefix in peer.prefixes]
        self._by_prefix = sorted(prefixes, key=lambda item: -len(item[0]))

    def serving(self, uri: Uri) -> Party | None:
        """The peer that a request for this URI goes to."""
        name = self._by_domain.get(uri.host.lower())
        if name is None and (number := number_of(uri, self._domain)):
            name = next((n for prefix, n in self._by_prefix if number.startswith(prefix)), None)
        return None if name is None else self._party(name, self._flow(self._peers[name]))

    def addressed(self, uri: Uri, peer: Party) -> Uri:
        """A number written in our own domain means nothing to the peer: make it theirs."""
        if uri.host != self._domain:
            return uri
        domains = self._peers[peer.name].domains
        return uri._replace(host=domains[0] if domains else peer.flow.host).with_param(
            "user", "phone"
        )

    def at(self, flow: Flow) -> Party | None:
        """The peer that sends on this flow."""
        for name, peer in self._peers.items():
            if same_address(flow, self._flow(peer), any_port=peer.any_port):
                return self._party(name, flow)
        return None

    def _flow(self, peer: PeerSettings) -> Flow:
        host, port = parse_host_port(peer.address)
        return flow_to(self._endpoint, Uri("sip", "", host, port, (("transport", peer.transport),)))

    def _party(self, name: str, flow: Flow) -> Party:
        return Party(name, flow, "peer", self._peers[name].trusted)


def flow_to(endpoint: Endpoint, uri: Uri) -> Flow:
    """The flow to a server that the operator has named."""
    transport = "tls" if uri.scheme == "sips" else (uri.param("transport") or "udp").lower()
    port = uri.port or (5061 if transport == "tls" else 5060)
    return endpoint.flow_to(transport, uri.host.strip("[]"), port)


def same_address(flow: Flow, named: Flow, *, any_port: bool = False) -> bool:
    """Phones, servers and other cores share the laptop's address, so the port counts too."""
    return flow.host == named.host and (any_port or flow.port == named.port)
