"""Scripted phones in the parts of application servers and peers."""

from imscore.sip import Address, Request
from tests.support.world import _SIMSERVS, criterion

INVITE, REGISTER = "<Method>INVITE</Method>", "<Method>REGISTER</Method>"
ORIG, TERM, ORIG_CDIV = (f"<SessionCase>{case}</SessionCase>" for case in (0, 1, 4))

_PER_DIALOG = ("Via", "Record-Route", "From", "To", "Call-ID", "CSeq", "Contact", "Content-Type")


def element(world, port=5070, **options):
    """Something that speaks SIP at this port, and cannot answer a challenge."""
    options = {"domain": "as.example", "password": None, **options}
    return world.phone("server", register=False, port=port, **options)


def named(port=5070, priority=55, *triggers, **options):
    """An iFC for the server at this port; for INVITE, between barring and diversion."""
    return criterion(f"sip:127.0.0.1:{port}", priority, *(triggers or [INVITE]), **options)


def peer(name, port, **values):
    """The settings of a peer."""
    values = {"address": f"127.0.0.1:{port}", **values}
    return {f"peers.{name}.{key}": value for key, value in values.items()}


def simservs(*elements):
    """A whole document, for a core in another process."""
    return _SIMSERVS.format("".join(elements))


def is_initial(received):
    message = received.message
    return isinstance(message, Request) and not message.to.tag and message.method != "CANCEL"


def by_itself(server, act):
    """From now on the server treats each initial request with `act`, and keeps only its log."""

    def heard_of(received):
        server.log.append(received)
        if is_initial(received):
            act(received)

    server.heard_of = heard_of


def proxied(received, request=None, *, record_route=False):
    """As `forward`, by whatever name the server is called, and without keeping a call."""
    request = (request or received.message).with_list("Route", received.values("Route")[1:])
    received.forward(request, record_route=record_route)
    if received.call:
        received.call.end()


def onward(received, target=None, headers=None):
    """A B2BUA's second leg: the same request with a new Call-ID, tag, CSeq, Via and Contact."""
    message = received.message
    kept = {name: list(lines) for name, lines in message.headers.items() if name not in _PER_DIALOG}
    kept |= {"Route": message.values("Route")[1:], "Max-Forwards": 70}
    kept |= {"From": Address(message.from_.uri), "To": Address(message.to.uri), **(headers or {})}
    send = received.phone.opens if message.method == "INVITE" else received.phone.sends
    return send(message.method, target or message.uri, headers=kept, body=message.body)
