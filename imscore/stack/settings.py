"""The settings of the transports."""

from dataclasses import dataclass

from imscore.settings import Section, SettingError, setting
from imscore.sip import SipSyntaxError
from imscore.sip.uri import bracketed, parse_host_port
from imscore.stack.addresses import literal


@dataclass(frozen=True)
class SipSettings(Section):
    section = "sip"

    advertise: str = setting(
        "",
        "host or host:port at which phones reach this core, where that is not the address that "
        "it listens on: behind a port mapping or in a container.",
    )
    nat_keepalive: int = setting(
        25,
        "Seconds between the empty lines that keep the way open to a UDP phone behind NAT; "
        "0 for none.",
        within=(0, 3600),
    )
    max_connections: int = setting(
        10_000, "SIP connections over TCP, TLS and WebSocket together.", within=(1, 1_000_000)
    )
    idle_timeout: int = setting(
        3600,
        "Seconds of silence after which a connection that carries no registration is closed.",
        within=(1, 86400),
    )

    def __post_init__(self) -> None:
        try:
            _ = self.advertised
        except SipSyntaxError:
            why = "sip.advertise must be host or host:port, such as 203.0.113.7:15060"
            raise SettingError(why) from None

    @property
    def advertised(self) -> tuple[str, int | None] | None:
        if not self.advertise:
            return None
        given = self.advertise
        host, port = parse_host_port(bracketed(given) if literal(given) else given)
        return str(literal(host) or host.lower()), port


@dataclass(frozen=True)
class TlsSettings(Section):
    section = "tls"

    certificate: str = setting(
        "",
        "A PEM file with the core's certificate, then its chain. Without one, a self-signed "
        "certificate is made on first use and kept beside the database.",
    )
    key: str = setting("", "A PEM file with its private key, unless that is in the same file.")
    port: int = setting(
        0,
        "A further port for SIP over TLS, such as 5061; 0 for none. The SIP port and the HTTP "
        "port always take TLS too.",
        within=(0, 65535),
    )
    trust: str = setting(
        "",
        "A PEM file of the certificates by which servers and peers are verified when the core "
        "connects to them over TLS. Without one, the system's are used.",
    )

    def __post_init__(self) -> None:
        if self.key and not self.certificate:
            raise SettingError("tls.key needs tls.certificate")
