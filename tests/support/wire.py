"""Parties on the network in memory that send and read plain bytes, over each transport."""

from twisted.internet.protocol import ClientFactory, DatagramProtocol, Protocol
from twisted.internet.ssl import Certificate, optionsForClientTLS
from twisted.protocols.tls import TLSMemoryBIOFactory
from wsproto import ConnectionType, WSConnection, events

from imscore.sip.parser import parse
from imscore.stack import Flow
from imscore.stack.framing import PING, Framer

TRANSPORTS = ("udp", "tcp", "tls", "ws", "wss")


def request(method="OPTIONS", uri="sip:ims.test", body=b"", **changes):
    """The bytes of a request. A change of None removes a header; _ stands for -."""
    headers = {
        "Via": "SIP/2.0/UDP 127.0.0.1:7000;branch=z9hG4bK1",
        "From": "<sip:alice@ims.test>;tag=a",
        "To": "<sip:bob@ims.test>",
        "Call-ID": "one",
        "CSeq": f"1 {method}",
        "Content-Length": len(body),
    } | {name.replace("_", "-"): value for name, value in changes.items()}
    lines = (f"{name}: {value}\r\n" for name, value in headers.items() if value is not None)
    return f"{method} {uri} SIP/2.0\r\n{''.join(lines)}\r\n".encode() + body


class _Party:
    """A `World` can keep it among its phones, and so check and close it at the end."""

    is_closed, live_calls = False, ()

    def __init__(self, network):
        self.network, self._arrived = network, []
        self.on_message = self._arrived.append

    def send(self, data):
        self.write(bytes(data))
        self.network.settle()

    def read(self):
        """What has arrived since the last reading."""
        self.network.settle()
        taken = self._arrived[:]
        self._arrived.clear()
        return taken

    def messages(self):
        return [parse(data) for data in self.read()]

    def statuses(self):
        return [int(data.split()[1]) for data in self.read()]

    def expect_nothing(self):
        assert self.read() == []

    def close(self):
        self.transport.loseConnection()
        self.network.settle()

    def connectionLost(self, reason=None):
        self.is_closed = True


class Udp(_Party, DatagramProtocol):
    def __init__(self, network, server, host="127.0.0.1", port=0):
        super().__init__(network)
        self.server = server
        self._port = network.listenUDP(port, self, host)
        self.address = host, self._port.getHost().port

    def write(self, data):
        self.transport.write(data, self.server)

    def close(self):
        self._port.stopListening()

    def datagramReceived(self, data, source):
        self.on_message(data)


class Tcp(_Party, Protocol):
    """With `trust`, a certificate in PEM form, it is TLS."""

    def __init__(self, network, server, trust=None, host=None):
        super().__init__(network)
        self.server, self.received, self._framer = server, b"", Framer()
        factory = ClientFactory.forProtocol(lambda: self)
        if trust:
            options = optionsForClientTLS(server[0], Certificate.loadPEM(trust))
            factory = TLSMemoryBIOFactory(options, True, factory, network)
        network.connectTCP(*server, factory, bindAddress=host and (host, 0))
        network.settle()

    def write(self, data):
        self.transport.write(data)

    def dataReceived(self, data):
        self.received += data
        for message in self._framer.feed(data):
            if message != PING:
                self.on_message(message)


class WebSocket(Tcp):
    def __init__(self, network, server, trust=None, host=None):
        self.frames, self.events = WSConnection(ConnectionType.CLIENT), []
        super().__init__(network, server, trust, host)

    def connectionMade(self):
        self.emit(events.Request("ims.test", "/sip", subprotocols=["chat", "sip"]))

    def emit(self, event):
        self.transport.write(self.frames.send(event))

    def write(self, data):
        self.emit(events.BytesMessage(data))

    def dataReceived(self, data):
        self.frames.receive_data(data)
        for event in self.frames.events():
            self.events.append(event)
            if isinstance(event, events.Message):
                is_text = isinstance(event.data, str)
                self.on_message(event.data.encode() if is_text else bytes(event.data))


def connect(world, transport, host=None, server=None):
    """A party at `host` that reaches the core at its address `server`."""
    server = server or world.address[0]
    if transport == "udp":
        party = Udp(world.network, (server, world.core.sip_port), host or server)
    else:
        is_secure = transport in ("tls", "wss")
        trust = world.browser().get("/certificate.pem").body if is_secure else None
        if transport.startswith("ws"):
            party = WebSocket(world.network, (server, world.core.http_port), trust, host)
        else:
            party = Tcp(world.network, (server, world.core.sip_port), trust, host)
    world.phones.append(party)
    return party


def phone_over(world, user, transport, *, source=None, server=None, **options):
    """A registered scripted phone whose messages all go through `phone.party`."""
    phone = world.phone(user, register=False, **options)
    phone.party = party = connect(world, transport, source, server)
    flow = _Through(transport, *party.server, *phone.address)
    flow.party, flow.alive = party, True
    phone.endpoint.flow_to = lambda *address: flow
    party.on_message = lambda data: data == PING or phone.endpoint.received(data, flow)
    phone.register()
    return phone


class _Through(Flow):
    def send(self, data):
        self.party.write(data)
        return True
