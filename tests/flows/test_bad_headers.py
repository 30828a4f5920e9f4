"""Header values are parsed only when read. Whenever that is, a malformed one does no harm."""

import re

import pytest

from imscore.sip import Response
from imscore.sip.parser import parse

HEADERS = [
    "Additional-Identity", "Alert-Info", "Authorization", "Call-Info", "Contact", "Content-Type",
    "Event", "Expires", "History-Info", "Path", "Privacy", "P-Preferred-Identity", "Reason",
    "Record-Route", "Refer-To", "Referred-By", "Replaces", "Route", "Subscription-State",
    "Target-Dialog",
]  # fmt: skip
GARBAGE = '"<sip:\x01bad;=,'
FORWARD_ON_BUSY = """<communication-diversion><cp:ruleset><cp:rule id="busy">
    <cp:conditions><busy/></cp:conditions>
    <cp:actions><forward-to><target>sip:carol@ims.test</target></forward-to></cp:actions>
    </cp:rule></cp:ruleset></communication-diversion>"""


def kind_of(data):
    message = parse(data)
    if isinstance(message, Response):
        return "response"
    return "later request" if message.to_tag or message.method == "CANCEL" else "initial request"


def spoil(world, monkeypatch, where, header):
    """Put garbage in one kind of message on its way to the core, and show no phone any."""
    deliver, spoiled = world.network._deliver, []

    def meddled(packet):
        data = packet.data
        if packet.target != world.address:
            data = re.sub(rb"[^\r\n]*\x01bad[^\r\n]*\r\n", b"", data)
        elif kind_of(data) == where:
            spoiled.append(packet)
            data = data.replace(b"\r\n", f"\r\n{header}: {GARBAGE}\r\n".encode(), 1)
        deliver(packet._replace(data=data))

    monkeypatch.setattr(world.network, "_deliver", meddled)
    return spoiled


def play_along(world, phones):
    """Bob is busy, others answer, and all follow a REFER, until nothing more happens."""
    while arrived := [(phone, each) for phone in phones for each in phone.drain()]:
        for phone, received in arrived:
            if received.transaction is None or received.transaction.final is not None:
                continue
            if received.method == "REFER" and "Refer-To" in received:
                received.follow()
            elif received.method == "INVITE":
                received.ring().reply(486 if phone.user == "bob" else 200)
            else:
                received.reply(200)


def story(world, phones):
    """Every kind of message that the core reads: a diverted call that is held and transferred."""
    alice, bob, _, dave = phones
    alice.registration.send(600, False, {}, lambda response: None)
    alice.texts(dave, "hello")
    alice.opens("SUBSCRIBE", alice, headers={"Event": "reg", "Expires": 60})
    alice.sends("PUBLISH", alice, headers={"Event": "presence"})
    cancelled = alice.calls(dave)
    world.network.settle()
    cancelled.cancel()
    call = alice.calls(bob)
    for step in (call.hold, lambda: call.refer(dave), call.hang_up):
        play_along(world, phones)
        if call.state == "established":
            step()
    play_along(world, phones)
    world.advance(40)
    play_along(world, phones)
    assert not [each for phone in phones for each in phone.live_calls if each.state == "early"]


@pytest.mark.parametrize("where", ["initial request", "later request", "response"])
@pytest.mark.parametrize("header", HEADERS)
def test_every_call_is_settled_and_nothing_is_left(world, monkeypatch, header, where):
    world.simservs("bob", FORWARD_ON_BUSY)
    phones = [world.phone(user) for user in ("alice", "bob", "carol", "dave")]
    spoiled = spoil(world, monkeypatch, where, header)
    story(world, phones)
    assert spoiled


def test_a_hang_up_passes_whatever_its_max_forwards(world, alice, bob):
    ours, theirs = alice.connects(bob)
    ours.request("BYE", headers={"Max-Forwards": "many"})
    bob.expect("BYE")
    assert theirs.state == "ended"
    ours.end()


@pytest.mark.settings({"lab.phones": False})
def test_a_broken_multipart_body_is_no_fault_of_a_service(world, alice):
    alice.calls("*#21#", body=b"--b", content_type="multipart/mixed;boundary=b")
    alice.wait_for(404)
    assert not world.errors
    world.drain()
