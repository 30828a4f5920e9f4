"""name-addr and addr-spec with parameters: From, To, Contact, Route and their kind."""

from __future__ import annotations

import re
from typing import NamedTuple

from imscore.sip.grammar import (
    QUOTED,
    Params,
    drop_params,
    find_param,
    format_params,
    malformed,
    parse_params,
    quote,
    remembered,
    set_param,
    unquote,
)
from imscore.sip.uri import Uri, parse_uri

_NAME_ADDR = re.compile(rf'({QUOTED}|[^<"]*+)[ \t]*+<([^>]*+)>(.*+)', re.S)


class Address(NamedTuple):
    """`"name" <uri>;params`. `name` is plain text, and is quoted when written."""

    uri: Uri
    name: str = ""
    params: Params = ()

    @staticmethod
    def parse(text: str) -> Address:
        return parse_address(text)

    def __str__(self) -> str:
        text = f"{quote(self.name)} <{self.uri}>" if self.name else f"<{self.uri}>"
        return text + format_params(self.params) if self.params else text

    @property
    def tag(self) -> str:
        return find_param(self.params, "tag") or ""

    def param(self, name: str) -> str | None:
        """The value for a lower-case name, quotes included: "" for a flag, None when absent."""
        return find_param(self.params, name)

    def with_param(self, name: str, value: str = "") -> Address:
        return Address(self.uri, self.name, set_param(self.params, name, value))

    def without_params(self, *names: str) -> Address:
        return Address(self.uri, self.name, drop_params(self.params, *names))

    def showing(self, uri: Uri, name: str = "") -> Address:
        """Another identity with the same parameters, so with the same tag."""
        return Address(uri, name, self.params)


#: RFC 3323 4.1.1.3
ANONYMOUS = Address(Uri("sip", "anonymous", "anonymous.invalid"), "Anonymous")


@remembered
def parse_address(text: str) -> Address:
    text = text.strip(" \t")
    if match := _NAME_ADDR.fullmatch(text):
        name, uri, params = match.groups()
        return Address(
            parse_uri(uri.strip(" \t")),
            unquote(name.rstrip(" \t")) if name else "",
            parse_params(params) if params else (),
        )
    if text.startswith('"'):
        raise malformed("address", text)
    # Without brackets, parameters belong to the header and not to the URI (RFC 3261 20.10).
    uri, semicolon, params = text.partition(";")
    return Address(parse_uri(uri.rstrip(" \t")), "", parse_params(semicolon + params))


@remembered
def tag_of(address: str) -> str:
    return find_param(parse_address(address).params, "tag") or ""
