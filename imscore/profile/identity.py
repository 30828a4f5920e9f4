"""When two URIs name the same public identity."""

import re

from imscore.sip import SipSyntaxError, Uri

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


def typed_uri(text: str, domain: str) -> Uri | None:
    """What a person means by a name, a number, name@host or a URI. None if it is none of them."""
    if not (text := text.strip()) or not text.isprintable():
        return None
    try:
        if ":" in text or "@" in text:
            return Uri.parse(text if ":" in text.partition("@")[0] else f"sip:{text}")
        if number := number_of(Uri("tel", text), domain):
            return Uri("tel", number) if number[0] == "+" else Uri.sip(number, domain)
        return None if " " in text else Uri.sip(text, domain)
    except SipSyntaxError:
        return None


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
