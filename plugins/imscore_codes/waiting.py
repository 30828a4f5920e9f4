"""The code for communication waiting (TS 24.615 4.8)."""

from lxml.etree import _Element

from imscore.appserver import Network
from imscore.profile.simservs import is_active
from imscore_codes.code import Code, CodeError, Procedure
from imscore_codes.document import service

SERVICES = ("43",)

_WAITING = "communication-waiting"


def change(root: _Element, code: Code, domain: str) -> None:
    if code.fields not in ((), ("",), ("10",), ("11",)):
        raise CodeError("waiting is switched on with *43# and off with #43#")
    service(root, _WAITING).set("active", str(code.procedure is Procedure.ACTIVATE).lower())


def state(root: _Element, code: Code, network: Network) -> str:
    return f"Call waiting is {'on' if is_active(service(root, _WAITING)) else 'off'}."
