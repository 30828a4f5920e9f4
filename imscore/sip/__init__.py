"""SIP syntax: immutable messages, URIs, header values and bodies. No I/O and no Twisted."""

from imscore.sip.address import Address
from imscore.sip.grammar import SipSyntaxError
from imscore.sip.history import HistoryEntry
from imscore.sip.message import Message, Request, Response
from imscore.sip.uri import Uri
from imscore.sip.values import DialogId, Value

__all__ = [
    "Address",
    "DialogId",
    "HistoryEntry",
    "Message",
    "Request",
    "Response",
    "SipSyntaxError",
    "Uri",
    "Value",
]
