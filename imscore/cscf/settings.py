"""The CSCF's settings and operator options."""

from dataclasses import dataclass

from imscore.settings import Option, Section, SettingError, setting
from imscore.sip import SipSyntaxError, Uri
from imscore.sip.digest import ALGORITHMS
from imscore.sip.uri import parse_host_port

PSAP = Option("psap", False, "Whether the subscriber may send Priority: psap-callback.")


@dataclass(frozen=True)
class AuthSettings(Section):
    section = "auth"

    algorithms: tuple[str, ...] = setting(
        ("MD5",),
        "Digest algorithms offered on SIP, in order: MD5, SHA-256. baresip fails if SHA-256 is "
        "offered at all, and Twinkle unless SHA-256 comes first.",
    )
    nonce_lifetime: int = setting(300, "Seconds for which a nonce is valid.", within=(1, 86400))

    def __post_init__(self) -> None:
        if not self.algorithms or not ALGORITHMS.keys() >= set(self.algorithms):
            raise SettingError("auth.algorithms must list MD5, SHA-256 or both")


@dataclass(frozen=True)
class RegistrarSettings(Section):
    section = "registrar"

    min_expires: int = setting(1, "A shorter registration gets 423.", within=(1, 3600))
    max_expires: int = setting(7200, "A longer one is shortened.", within=(1, 600_000))
    max_devices: int = setting(16, "Bindings for one user.", within=(1, 64))

    def __post_init__(self) -> None:
        if self.min_expires > self.max_expires:
            raise SettingError("registrar.min_expires must not be above registrar.max_expires")


@dataclass(frozen=True)
class DeviceSettings(Section):
    section = "devices"

    profile: str = setting(
        "auto",
        "An ims device gets the letter of the specifications, a softphone the same services by "
        "means that it survives. auto: ims if it registers with the MMTel tag or with AKA.",
        choices=("auto", "ims", "softphone"),
    )
    unreachable_after: float = setting(
        5.0, "Seconds of silence after an INVITE that make a device not reachable.", within=(1, 32)
    )
    probe_interval: int = setting(
        60,
        "Seconds between the OPTIONS that check whether a call's parties are still there; "
        "0 for none.",
        within=(0, 86400),
    )


@dataclass(frozen=True)
class IscSettings(Section):
    section = "isc"

    timeout: float = setting(
        4.0,
        "Seconds after which an application server that has neither answered (100 does not "
        "count) nor returned the request gets its default handling.",
        within=(0.5, 32),
    )
    shared_ifc: str = setting("", "An XML file of shared iFC sets.")


@dataclass(frozen=True)
class EmergencySettings(Section):
    section = "emergency"

    numbers: tuple[str, ...] = setting(
        ("112", "911", "999", "000", "110", "118", "119"), "Beside urn:service:sos."
    )
    target: str = setting("", "The URI that emergency calls go to. Without one they are refused.")

    def __post_init__(self) -> None:
        try:
            if self.target and Uri.parse(self.target).scheme not in ("sip", "sips", "tel"):
                raise SipSyntaxError(self.target)
        except SipSyntaxError:
            raise SettingError("emergency.target must be a URI such as sip:bob@ims.test") from None


@dataclass(frozen=True)
class TraceSettings(Section):
    section = "trace"

    keep: int = setting(
        500, "Calls kept in the trace, and as many other requests.", within=(1, 100_000)
    )


@dataclass(frozen=True)
class PeerSettings(Section):
    section = "peers"
    named = True

    address: str = setting("", "host:port of another network, or of an S-CSCF in front.")
    transport: str = setting("udp", "For requests to it.", choices=("udp", "tcp", "tls"))
    domains: tuple[str, ...] = setting((), "Requests for these domains go to it.")
    prefixes: tuple[str, ...] = setting((), 'Numbers that go to it, such as "+44". Longest wins.')
    trusted: bool = setting(False, "Whether it is inside the trust domain (RFC 3325).")
    any_port: bool = setting(
        False,
        "Take requests from every port of its host, as connections that it opens need. Only for "
        "a host that runs no phones.",
    )

    def __post_init__(self) -> None:
        try:
            parse_host_port(self.address)
        except SipSyntaxError:
            raise SettingError("address must be host:port, such as 127.0.0.1:5070") from None


SECTIONS: tuple[type[Section], ...] = (
    AuthSettings,
    RegistrarSettings,
    DeviceSettings,
    IscSettings,
    EmergencySettings,
    TraceSettings,
    PeerSettings,
)
