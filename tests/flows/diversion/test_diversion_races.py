"""In whatever order the phones act, the caller gets one final response and nothing is left."""

from random import Random

import pytest

from tests.support.rules import CAROL, DAVE, diversion, forward

RULES = diversion(
    forward(CAROL, "<busy/>", "busy", reveal_identity_to_caller="false"),
    forward(CAROL, "<no-answer/>", "no-answer"),
    forward(DAVE, "<not-reachable/>", "not-reachable"),
    timer=5,
)
STATUSES = (180, 180, 180, 183, 200, 302, 480, 486, 500, 603)


@pytest.mark.parametrize("keep_ringing", [False, True])
def test_any_order_of_events(make_world, keep_ringing):
    world, random = make_world({"cdiv.keep_ringing": keep_ringing}), Random(1)
    callers = [world.phone("alice", supported=supported) for supported in ((), ("199",))]
    callees = [world.phone(user, manual={"CANCEL"}) for user in ("bob", "bob", "carol", "dave")]
    world.simservs("bob", RULES)

    def unanswered():
        world.network.settle()
        received = (each for phone in callees for each in phone.inbox)
        invites = (each for each in received if each.transaction and each.method == "INVITE")
        return [each for each in invites if each.transaction.final is None]

    for _ in range(40):
        caller = random.choice(callers)
        call = caller.calls("bob")
        pauses = 4  # a cancelled INVITE is forgotten after 32 seconds
        while invites := unanswered():
            chance = random.random()
            if chance < 0.2 and pauses:
                pauses -= 1
                world.advance(5)
            elif chance < 0.25 and call.state == "early":
                call.cancel()
            else:
                status = random.choice(STATUSES)
                headers = {"Contact": f"<{DAVE}>"} if status == 302 else {}
                random.choice(invites).reply(status, headers=headers)
        assert call.state != "early"
        answered = [each for phone in callees for each in phone.live_calls]
        assert len(answered) == (call.state == "established")
        call.hang_up()
        world.drain()
        assert world.cscf.stats()["dialogs"] == 0
