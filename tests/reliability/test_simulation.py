"""All services together on a bad network: see tests/support/simulation.py."""

import re
from contextlib import closing

from tests.support.simulation import Story

SEEDS = range(60)
#: What must have been sent in some story, or the stories have stopped testing a service.
SIGNS = {
    "unconditional forwarding": rb"cause=302",
    "forwarding on busy": rb"cause=486",
    "forwarding on no reply": rb"cause=408",
    "forwarding when not reachable": rb"cause=503",
    "forwarding when not logged in": rb"cause=404",
    "deflection": rb"cause=48[07]",
    "a waiting call": rb"call-waiting|vnd\.3gpp\.cw",
    "a relayed transfer": rb"^INVITE sip:ect-",
    "a relayed consultative transfer": rb"\nReplaces: ",
    "third-party call control": rb"Call transferred",
    "a call as a shared identity": rb"^INVITE (?s:.*)\nFrom: [^\n]*sip:sales@",
    "several devices": rb"Call completed elsewhere",
}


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
