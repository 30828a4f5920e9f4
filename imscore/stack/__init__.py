"""Transports and transactions (RFC 3261 17 and 18), on Twisted."""

from imscore.stack.client import ClientTransaction
from imscore.stack.endpoint import Endpoint, Handler
from imscore.stack.flow import Flow
from imscore.stack.server import ServerTransaction

__all__ = ["ClientTransaction", "Endpoint", "Flow", "Handler", "ServerTransaction"]
