"""The Refer-To header, and what it asks for."""

from __future__ import annotations

from typing import NamedTuple

from imscore.sip import DialogId, Request, SipSyntaxError, Uri
from imscore.sip.grammar import number

_CALLABLE = ("sip", "sips", "tel", "urn")


class Target(NamedTuple):
    #: Without header fields and method parameter (4.5.2.4.2.1 step 1).
    uri: Uri
    #: The request that the URI stands for (RFC 3261 19.1.5); "" if it is no SIP request.
    method: str
    #: The consultation call, as the transferor believes the target knows it.
    replaces: DialogId | None
    #: The seconds that an assured transfer may take.
    expires: int | None

    @staticmethod
    def of(refer: Request) -> Target:
        """Raises SipSyntaxError."""
        addresses = refer.addresses("Refer-To")
        if len(addresses) != 1:
            raise SipSyntaxError("a REFER must have exactly one Refer-To")  # RFC 3515 2.4.2
        (address,) = addresses
        uri = address.uri
        # Without angle brackets, the URI's parameters read as the header's.
        method = uri.param("method") or address.param("method") or "INVITE"
        replaces, expires = uri.header("Replaces"), uri.header("Expires")
        return Target(
            uri.without_headers().without_params("method"),
            method.upper() if uri.scheme in _CALLABLE else "",
            None if replaces is None else DialogId.from_replaces(replaces),
            None if expires is None else number(expires, "Expires in Refer-To"),
        )
