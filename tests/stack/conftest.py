import pytest

from imscore.stack import Endpoint
from imscore.stack.settings import SipSettings
from imscore.stack.timers import Timers
from tests.support.network import START, Network
from tests.support.wire import Tcp, Udp


class Element:
    """An endpoint whose user does nothing but keep what it is given."""

    def __init__(self, network, host="127.0.0.1", port=5060, tls=None, **settings):
        self.network, self.timers, self.address = network, Timers(network), (host, port)
        self.requests, self.acks, self.closed, self.errors, self.responses = [], [], [], [], []
        self.endpoint = Endpoint(network, self, self.timers, SipSettings(**settings), tls)
        self.endpoint.listen(host, port)

    def request(self, transaction):
        self.requests.append(transaction)

    def ack(self, request, flow):
        self.acks.append(request)

    def flow_closed(self, flow):
        self.closed.append(flow)

    def unparsable(self, error, flow):
        self.errors.append(error)

    def party(self, transport="udp", **where):
        return {"udp": Udp, "tcp": Tcp}[transport](self.network, self.address, **where)

    def respond(self, status, index=-1):
        transaction = self.requests[index]
        transaction.respond(transaction.request.response(status, tag="b"))

    def send(self, request, flow):
        transaction = self.endpoint.send(request, flow, self.responses.append)
        self.network.settle()
        return transaction

    @property
    def statuses(self):
        self.network.settle()
        return [response.status for response in self.responses]

    def times(self, start):
        """When messages that begin so were sent, in seconds from the start."""
        return [each.time - START for each in self.network.packets if each.data.startswith(start)]

    def holds_for(self, seconds):
        """Whether its last transaction ends in just so many seconds."""
        self.network.advance(seconds - 0.01)
        was_held = self.endpoint.transactions > 0
        self.network.advance(0.01)
        return was_held and self.endpoint.transactions == 0


@pytest.fixture
def network():
    return Network()


@pytest.fixture
def make_element(network):
    return lambda *where, **options: Element(network, *where, **options)


@pytest.fixture
def element(make_element):
    return make_element()
