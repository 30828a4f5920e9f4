"""A request that came over the wire, with its sender and its trace."""

from functools import partial

from imscore.cscf.edge.party import Party
from imscore.sip import Request, Response
from imscore.stack import ServerTransaction
from imscore.trace.record import Trace


class Arrival:
    __slots__ = ("party", "request", "trace", "transaction")

    def __init__(
        self,
        transaction: ServerTransaction,
        party: Party,
        trace: Trace,
        inside: Request | None = None,
    ) -> None:
        """`inside` is the request after the edge rules, if it was let in."""
        self.transaction, self.party, self.trace = transaction, party, trace
        self.request = transaction.request
        party.heard(trace, transaction.received, inside)
        if self.request.method == "INVITE":
            transaction.observer = partial(party.observe, trace)

    def respond(self, response: Response, inside: Response | None = None) -> None:
        self.party.told(self.trace, response, inside)
        self.transaction.respond(response)
