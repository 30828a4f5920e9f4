"""The extensions that a request may require where the core itself answers it."""

from imscore.cscf.refusal import Refusal
from imscore.sip import Request

SUPPORTED = ("path", "gruu", "outbound")


def check_required(request: Request) -> None:
    """RFC 3261 8.2.2.3."""
    if unknown := [tag for tag in request.values("Require") if tag.lower() not in SUPPORTED]:
        raise Refusal(420, "an extension is not supported", {"Unsupported": ", ".join(unknown)})
