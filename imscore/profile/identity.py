"""When two URIs name the same public identity."""

import re

from imscore.sip import Uri

_VISUAL_SEPARATORS = str.maketrans("", "", "-.() ")
_GLOBAL_NUMBER = re.compile(r"\+[0-9]+")
_LOCAL_NUMBER = re.compile(r"[0-9*#]+")


def number_of(uri: Uri, domain: str) -> str | None:
    """The digits (with their + if global) of a tel URI, or of a SIP URI that stands for one."""
    at_home = uri.is_sip and uri.host.lower() == domain
    if not (uri.scheme == "tel" or at_home or uri.param("user") == "phone"):
        return None
    digits = uri.username.partition(";")[0].translate(_VISUAL_SEPARATORS)
    return digits if _GLOBAL_NUMBER.fullmatch(digits) or _LOCAL_NUMBER.fullmatch(digits) else None


def identity_key(uri: Uri, domain: str) -> str:
    """One spelling for all forms of an identity: `tel:+12025550101` or `sip:alice@ims.test`.

    Ports, parameters (so GRUUs) and headers do not count. Local numbers become `tel:112`.
    """
    if uri.user[:1].isalpha() and uri.is_sip:
        return f"sip:{uri.username}@{uri.host.lower()}"
    if number := number_of(uri, domain):
        return f"tel:{number}"
    if uri.is_sip:
        return f"sip:{uri.username}@{uri.host.lower()}" if uri.user else f"sip:{uri.host.lower()}"
    return f"{uri.scheme}:{uri.user.lower()}"
