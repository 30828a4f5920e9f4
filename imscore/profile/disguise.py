"""The headers that would give away who is behind a shared or a withheld identity."""

import re
from functools import lru_cache

from imscore.sip import Uri
from imscore.sip.message import Headers

#: These describe the sender, whether or not they spell out an identity.
_PERSONAL = frozenset(
    {"Authorization", "Call-Info", "Identity", "Organization", "P-Preferred-Identity", "Reply-To"}
)
#: These route or frame the message, or are rewritten by whoever hides the sender.
_NEEDED = frozenset(
    {
        "Via", "Route", "Record-Route", "From", "To", "Call-ID", "CSeq", "Contact", "Content-Type",
        "P-Asserted-Identity", "P-Served-User", "Refer-To", "Referred-By", "Replaces",
        "Target-Dialog", "Join",
    }
)  # fmt: skip
#: Fewer digits than these could be anything, such as a number of seconds.
_TELLING_DIGITS = 7


def telling(headers: Headers, identities: tuple[Uri, ...]) -> list[str]:
    """The names of those that a user with these identities can do without, and must."""
    return [
        name
        for name, lines in headers.items()
        if name in _PERSONAL or (name not in _NEEDED and mentions(" ".join(lines), identities))
    ]


def mentions(text: str, identities: tuple[Uri, ...]) -> bool:
    return _spellings(identities).search(text) is not None


@lru_cache(256)
def _spellings(identities: tuple[Uri, ...]) -> re.Pattern[str]:
    """A name counts at any host, since phones write the core's address or their own."""
    patterns = {"(?!)"}
    for name in {uri.user for uri in identities if uri.user}:
        if name[0] != "+":
            patterns.add(rf"(?<![\w.-]){re.escape(name)}(?:@|%40)")
        elif len(name) > _TELLING_DIGITS:
            patterns.add(rf"(?:(?<!\d)|(?<=\b00)){re.escape(name[1:])}(?!\d)")
        else:
            patterns.add(rf"{re.escape(name)}(?!\d)")
    return re.compile("|".join(sorted(patterns)), re.IGNORECASE)
