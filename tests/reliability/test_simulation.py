"""All services together on a bad network: see tests/support/simulation.py."""

import re
from contextlib import closing

from imscore.core import installed_services
from tests.support.simulation import Story

SEEDS = range(60)
#: What must have been sent in some story, or the stories have stopped testing a service.
SIGNS = {
    ("barring", "incoming"): rb"does not accept this call",
    ("barring", "outgoing"): rb"outgoing barring forbids",
    ("cdiv", "unconditional"): rb"cause=302",
    ("cdiv", "on busy"): rb"cause=486",
    ("cdiv", "on no reply"): rb"(?m)^History-Info: .*;cause=408",
    ("cdiv", "when not reachable"): rb"cause=503",
    ("cdiv", "when not logged in"): rb"cause=404",
    ("cdiv", "deflection"): rb"(?m)^History-Info: .*;cause=48[07]",
    ("codes", "a confirmation"): rb"^MESSAGE (?s:.*)\nFrom: [^\n]*codes",
    ("cw", "a waiting call"): rb"call-waiting|vnd\.3gpp\.cw",
    ("ect", "relayed"): rb"^INVITE sip:ect-",
    ("ect", "relayed and consultative"): rb"\nReplaces: ",
    ("ect", "third-party call control"): rb"Call transferred",
    ("mid", "a call as a shared identity"): rb"^INVITE (?s:.*)\nFrom: [^\n]*sip:sales@",
    ("mid", "a call to a shared identity"): rb"^INVITE sip:[ab](?s:.*)\nTo: <sip:sales@",
    ("mud", "several devices"): rb"Call completed elsewhere",
    ("privacy", "a withheld caller"): rb"^INVITE (?s:.*)\nFrom: [^\n]*anonymous\.invalid",
}


def test_the_stories_have_every_service():
    assert {service for service, _ in SIGNS} == set(installed_services())


def test_every_call_ends_the_same_way_on_both_sides_and_nothing_is_left():
    unseen = dict(SIGNS)
    for seed in SEEDS:
        print(f"python -m tests.support.simulation {seed}")
        with closing(Story(seed)) as story:
            story.play()
            sent = {packet.data for packet in story.network.packets}
        for name, sign in list(unseen.items()):
            if any(re.search(sign, data) for data in sent):
                del unseen[name]
    assert not unseen
