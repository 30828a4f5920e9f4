"""Which calls make a user busy, and which devices a waiting call rings."""

import pytest

from imscore.appserver import Service
from tests.support.waiting import OFF, WAITING, is_busy, rings, switch, waits
from tests.support.world import criterion
from tests.support.xcap import diversion, node, rule, url_of


def lose_bye(world, call):
    world.network.settle()
    call.end()


@pytest.fixture
def handset(world):
    return world.phone("bob", kind="ims")


# Counting calls


@pytest.mark.parametrize("limit", [1, 2, 3])
def test_at_the_limit_the_user_is_busy(make_world, limit):
    world = make_world({"cw.max_calls": limit})
    alice, bob, carol = map(world.phone, ("alice", "bob", "carol"))
    calls = [alice.connects(bob)[0] for _ in range(limit)]
    assert "busy" in is_busy(carol, bob).get("Warning")
    assert f"cw.max_calls is {limit}" in world.notes("cw")
    calls[0].hang_up()
    bob.expect("BYE")
    (waits if limit > 1 else rings)(carol, bob)


@pytest.mark.parametrize("outgoing", [False, True])
@pytest.mark.parametrize("state", ["trying", "ringing", "answered", "held"])
def test_a_call_counts_in_any_state_and_direction(world, alice, bob, carol, outgoing, state):
    caller, callee = (bob, alice) if outgoing else (alice, bob)
    call = caller.calls(callee)
    invite = callee.expect("INVITE")
    if state != "trying":
        invite.reply(180 if state == "ringing" else 200)
    if state == "held":
        caller.expect(200)
        call.hold()
    world.drain()
    waits(carol, bob)


def test_a_waiting_call_counts(alice, bob, carol, dave):
    alice.connects(bob)
    waits(carol, bob)
    is_busy(dave, bob)


def test_calls_count_over_all_devices_and_identities(world, alice, bob, carol, dave):
    world.subscriber("bob", aliases=["robert"])
    tablet = world.phone("bob")
    alice.connects(bob, "robert")
    tablet.drain()
    tablet.connects(dave)
    is_busy(carol, "+12025550102")


def test_a_call_under_a_shared_identity_counts(world, bob, carol, dave):
    carol.connects(bob, "sales")
    waits(dave, bob, "sales")
    is_busy(world.phone("carol"), bob)


def test_a_call_between_ones_own_devices_does_not_wait_for_itself(world, bob):
    tablet = world.phone("bob")
    switch(world, "bob", "false")
    bob.calls(bob)
    tablet.expect("INVITE").ring()
    assert "Alert-Info" not in bob.wait_for(180)
    world.drain()


def test_a_message_reaches_a_busy_user(world, alice, bob, carol):
    switch(world, "bob", "false")
    alice.connects(bob)
    carol.texts(bob, "call me")
    bob.expect("MESSAGE")
    carol.expect(200)


def test_an_invite_that_replaces_a_call_is_no_new_call(world, alice, handset, carol):
    switch(world, "bob", "false")
    _, replaced = alice.connects(handset)
    carol.calls(handset, headers={"Replaces": replaced.id.as_replaces()})
    assert handset.expect("INVITE").content_type == "application/sdp"
    carol.expect(200)
    alice.expect("BYE")


# Switching on and off


def test_switching_over_xcap_governs_the_next_call(world, alice, bob, carol):
    alice.connects(bob)
    switch(world, "bob", "false")
    is_busy(carol, bob)
    assert "switched off" in world.notes("cw")
    switch(world, "bob", '"true"')
    waits(carol, bob)


def test_switching_by_feature_code_is_seen_over_xcap(world, bob):
    bob.calls("#43#")
    world.advance(30)
    world.drain()
    url = node("simservs/communication-waiting/@active", url_of("bob"))
    assert world.browser("bob").get(url).text == '"false"'


def test_waiting_is_on_where_the_document_is_silent(world, alice, bob, carol):
    world.simservs("bob")
    alice.connects(bob)
    waits(carol, bob)


def test_with_the_service_off_a_phones_own_waiting_is_not_timed(world, bob, carol):
    world.simservs("bob", OFF)
    carol.calls(bob)
    bob.expect("INVITE").ring(headers={"Alert-Info": WAITING})
    carol.expect(180)
    world.advance(120)
    carol.expect_nothing()


@pytest.mark.parametrize("setting", ["on", "off", "cfb"])
def test_a_second_call_leaves_the_first_untouched(world, alice, bob, carol, dave, setting):
    cfb = diversion(rule(conditions="<busy/>"))
    world.simservs("bob", *{"on": [], "off": [OFF], "cfb": [cfb, OFF]}[setting])
    ours, theirs = alice.connects(bob)
    if setting == "on":
        waits(carol, bob).reply(486)
        carol.expect(486)
    elif setting == "off":
        is_busy(carol, bob)
    else:
        carol.calls(bob)
        dave.expect("INVITE").answer()
        carol.expect(181), carol.expect(200)
    world.advance(120)
    alice.expect_nothing(), bob.expect_nothing()
    ours.hold()
    bob.expect("INVITE", call=theirs)
    alice.expect(200, "INVITE")


# Several devices (TS 24.174 4.6.5)


def test_a_waiting_call_rings_all_devices(world, alice, bob, carol):
    alice.connects(bob)
    handset = world.phone("bob", kind="ims")
    assert waits(carol, bob).content_type == "application/sdp"
    refused = handset.expect("INVITE").reply(415)
    assert refused.content_type == "multipart/mixed"
    carol.expect_nothing()


in_call_only = pytest.mark.settings({"cw.offer_to": "in-call"})


@in_call_only
def test_a_waiting_call_rings_only_the_device_in_a_call(world, alice, bob, carol):
    alice.connects(bob)
    idle = world.phone("bob")
    waits(carol, bob)
    idle.expect_nothing()


@in_call_only
def test_a_first_call_rings_all(world, bob, carol):
    other = world.phone("bob")
    rings(carol, bob)
    other.expect("INVITE")


@in_call_only
def test_a_gruu_reaches_its_idle_device(world, alice, bob, carol):
    alice.connects(bob)
    idle = world.phone("bob", gruu=True)
    waits(carol, idle, idle.registration.gruu)


@in_call_only
def test_a_dead_call_keeps_no_device_silent(world, alice, bob, carol):
    lose_bye(world, alice.connects(bob)[1])
    idle = world.phone("bob")
    rings(carol, idle)
    world.drain()


# Dead dialogs


@pytest.mark.parametrize("side", [0, 1], ids=["other party", "served user"])
def test_a_lost_bye_leaves_nobody_busy(world, alice, bob, carol, side):
    switch(world, "bob", "false")
    lose_bye(world, alice.connects(bob)[side])
    carol.calls(bob)
    (bob, alice)[side].wait_for("BYE")
    bob.wait_for("INVITE").ring()
    assert "Alert-Info" not in carol.expect(180)
    world.drain()


def test_of_two_new_calls_only_one_takes_the_freed_place(world, alice, bob, carol, dave):
    switch(world, "bob", "false")
    lose_bye(world, alice.connects(bob)[1])
    carol.calls(bob), dave.calls(bob)
    bob.wait_for("INVITE")
    dave.expect(486)
    assert not [each for each in bob.drain() if each.method == "INVITE"]
    world.drain()


@pytest.mark.parametrize("crashed", ["served user", "other party", "both"])
def test_a_crashed_phone_leaves_nobody_busy(world, alice, bob, carol, crashed):
    switch(world, "bob", "false")
    alice.connects(bob)
    if crashed != "served user":
        alice.close()
    if crashed != "other party":
        bob.close()
        bob = world.phone("bob")
    carol.calls(bob)
    world.advance(4.9)
    bob.expect_nothing()
    world.advance(0.1)
    bob.expect("INVITE").ring()
    assert "Alert-Info" not in carol.expect(180)
    world.advance(27)
    world.drain()
    assert all(call.state == "early" for call in alice.live_calls + bob.live_calls)


def test_phones_that_both_ignore_options_hold_up_no_caller(world, alice, bob, carol):
    switch(world, "bob", "false")
    alice.connects(bob)
    alice.manual.add("OPTIONS"), bob.manual.add("OPTIONS")
    carol.calls(bob)
    world.advance(0.5)
    carol.expect(486)
    world.drain()


@pytest.mark.parametrize("outage", [3, 10])
def test_a_call_outlives_a_short_outage_during_the_check(world, alice, bob, carol, outage):
    switch(world, "bob", "false")
    first, _ = alice.connects(bob)
    world.network.meddle = lambda packet: [] if b"OPTIONS sip:alice" in packet.data else [0]
    carol.calls(bob)
    world.advance(outage)
    world.network.meddle = None
    world.advance(30)
    if outage > 5:
        bob.expect("INVITE").reply(486)
    carol.expect(486)
    assert first.state == "established"
    is_busy(carol, bob)


@pytest.mark.parametrize("how", ["deregisters", "disconnects"])
@pytest.mark.parametrize("outgoing", [False, True])
def test_a_device_that_leaves_takes_its_ringing_calls_along(world, alice, carol, how, outgoing):
    switch(world, "bob", "false")
    leaving = world.phone("bob", transport="tcp")
    caller, callee = (leaving, alice) if outgoing else (alice, leaving)
    call = caller.calls(callee)
    callee.expect("INVITE").ring()
    world.drain()
    leaving.unregister() if how == "deregisters" else leaving.close()
    world.drain()
    assert (call.state, alice.live_calls) == ("ended", [])
    rings(carol, world.phone("bob"))


def test_a_dead_call_is_found_without_a_new_one(world, alice, bob, carol):
    lose_bye(world, alice.connects(bob)[1])
    world.advance(75)
    alice.expect("BYE")
    bob.drain()
    rings(carol, bob)


@pytest.mark.parametrize("how", ["deregisters", "disconnects"])
def test_a_device_that_leaves_takes_its_calls_along(world, alice, carol, how):
    switch(world, "bob", "false")
    leaving = world.phone("bob", transport="tcp")
    alice.connects(leaving)
    leaving.unregister() if how == "deregisters" else leaving.close()
    alice.expect("BYE")
    rings(carol, world.phone("bob"))
    world.drain()


def test_the_caller_gives_up_during_the_check(world, alice, bob, carol):
    switch(world, "bob", "false")
    alice.connects(bob)
    alice.close()
    carol.calls(bob)
    carol.expect(100)
    carol.hangs_up()
    carol.expect(487)
    world.advance(40)
    bob.expect("BYE")


def test_a_call_counts_after_a_restart(world, alice, bob, carol):
    switch(world, "bob", "false")
    alice.connects(bob)
    world.advance(1)
    world.restart()
    is_busy(carol, bob)


def test_another_service_can_ask_whether_the_user_is_busy(make_world):
    answers = []

    class Asking(Service):
        def terminating(self, call):
            answers.append(self.network.is_busy(call))

    world = make_world(services={"asking": Asking})
    world.ifc("bob", criterion("sip:asking.as.ims.test"))
    alice, bob, carol, dave = map(world.phone, ("alice", "bob", "carol", "dave"))
    rings(alice, bob)
    waits(carol, bob)
    is_busy(dave, bob)
    assert answers == [False, False, True]
