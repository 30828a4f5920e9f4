"""P-Served-User as other elements write it (RFC 5502, RFC 8498)."""

from imscore.cscf.refusal import Refusal
from imscore.sip import Address, Request


def served_user(request: Request) -> Address | None:
    named = request.addresses("P-Served-User")
    if len(named) > 1:  # RFC 8498 5
        raise Refusal(400, "P-Served-User must have one value only")
    return named[0] if named else None


def session_case(served: Address) -> str | None:
    """`orig-cdiv`, `orig` or `term`. Each is met both bare and as the value of `sescase`."""
    words = {name.lower() for name, _ in served.params}
    words.add((served.param("sescase") or "").strip('"').lower())
    return next((case for case in ("orig-cdiv", "orig", "term") if case in words), None)


def says_orig(route: Address) -> bool:
    return route.uri.param("orig") is not None or route.param("orig") is not None
