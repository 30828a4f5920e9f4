"""Whoever hangs up or holds, at whatever step: nobody is left in a call with no one."""

import random

import pytest

from tests.support.transfers import hear_each_other, reports

#: Seconds that a datagram takes at least, so that there is time between the steps.
HOP = 0.01


def take_any_call(phone, dice):
    """Follow each REFER, and answer or refuse each call a moment later."""

    def heard_of(received):
        keep(received)
        method = getattr(received.message, "method", None)
        if method == "REFER" and received.transaction.final is None:
            if dice.random() < 0.7:
                received.follow()
            else:
                received.reply(501)
        elif method == "INVITE" and received.transaction.final is None:
            received.ring()
            phone.timers.after(dice.uniform(0, 4 * HOP), decide, received)

    def decide(invite):
        if invite.transaction.final is None:
            invite.reply(200 if dice.random() < 0.8 else 486)

    keep, phone.heard_of = phone.heard_of, heard_of


def hang_up(phone, dice):
    if calls := [call for call in phone.live_calls if call.first.method == "INVITE"]:
        dice.choice(calls).hang_up()


def hold_and_resume(phone, dice):
    """A callee waits for the ACK first (RFC 3261 14.1)."""
    acknowledged = [each.call for each in phone.log if each.cseq.method == "ACK"]
    calls = [call for call in phone.live_calls if call.is_caller or call in acknowledged]
    if calls := [call for call in calls if call.state == "established"]:
        call = dice.choice(calls)
        call.hold()
        phone.timers.after(45, lambda: call.state == "established" and call.resume())


@pytest.mark.parametrize("seed", [*range(40), 405, 835])
def test_any_party_hangs_up_or_holds_at_any_step(make_world, seed):
    dice = random.Random(seed)
    random.seed(seed)  # the waits after 491
    world = make_world({"ect.mode": dice.choice(["auto", "refer", "3pcc", "3pcc"])})
    kind = dice.choice(["softphone", "ims"])
    phones = alice, bob, carol = [
        world.phone(user, kind=kind) for user in ("alice", "bob", "carol")
    ]
    b_a = dice.choice([lambda: alice.connects(bob)[1], lambda: bob.connects(alice)[0]])()
    target = bob.connects(carol)[0] if dice.random() < 0.5 else carol
    for phone in (alice, carol):
        take_any_call(phone, dice)

    loss = dice.choice([0, 0, 0.1])
    world.network.meddle = lambda _: [] if dice.random() < loss else [dice.uniform(HOP, 2 * HOP)]
    refer = b_a.refer(target)
    for _ in range(dice.randint(1, 2)):
        action = dice.choice([hang_up, hang_up, hold_and_resume])
        world.network.callLater(dice.uniform(0, 24 * HOP), action, dice.choice(phones), dice)
    world.advance(10)
    world.network.meddle = None
    world.advance(45)

    assert refer.final is not None
    up = [call for phone in phones for call in phone.live_calls]
    for call in up:
        others = (other for other in up if other.phone is not call.phone)
        assert any(hear_each_other(call, other) for other in others), call
    assert world.cscf.stats()["dialogs"] == len(up) // 2
    # A NOTIFY that its sender's next request has overtaken gets 500 (RFC 3261 12.2.2).
    is_overtaken = any(each.cseq.method == "NOTIFY" and each.status == 500 for each in alice.log)
    if refer.final.is_success and not (loss or is_overtaken):
        assert max(reports(bob)) >= 200
    world.drain()
