"""Several devices of one user (RFC 3261 16.7)."""

import pytest


@pytest.fixture
def devices(world):
    return world.phone("bob"), world.phone("bob", transport="tcp")


def test_all_devices_ring_and_the_others_are_cancelled_on_answer(world, alice, devices):
    desk, mobile = devices
    alice.calls("bob")
    desk.expect("INVITE").ring()
    invite = mobile.expect("INVITE").ring()
    assert alice.expect(180).to.tag != alice.expect(180).to.tag
    invite.answer()
    assert desk.expect("CANCEL").value("Reason").param("cause") == "200"
    alice.expect(200)
    alice.hangs_up()
    mobile.expect("BYE")


@pytest.mark.parametrize(
    ("statuses", "best"),
    [((500, 404), 404), ((480, 486), 486), ((488, 603), 603), ((408, 415), 415)],
)
def test_the_best_failure_is_chosen_once_all_have_failed(world, alice, devices, statuses, best):
    alice.calls("bob")
    first, second = (device.expect("INVITE") for device in devices)
    first.reply(statuses[0])
    alice.expect_nothing()
    second.reply(statuses[1])
    alice.expect(best)


def test_a_global_failure_stops_the_other_devices(world, alice, devices):
    desk, mobile = devices
    alice.calls("bob")
    desk.expect("INVITE")
    mobile.expect("INVITE").reply(600)
    desk.expect("CANCEL")
    alice.expect(600)


def test_two_answers_both_reach_the_caller(world, alice):
    desk, mobile = (world.phone("bob", manual=["CANCEL"]) for _ in range(2))
    alice.calls("bob")
    invites = desk.expect("INVITE"), mobile.expect("INVITE")
    for invite in invites:
        invite.answer()
    alice.expect(200)
    alice.expect(200)
    mobile.wait_for("BYE")  # the caller keeps the first
    world.drain()
    assert world.cscf.stats()["dialogs"] == 1


def test_a_dead_device_does_not_end_the_ringing_of_another(world, alice):
    dead, live = world.phone("bob"), world.phone("bob")
    dead.close()
    alice.calls("bob")
    invite = live.expect("INVITE")
    world.advance(40)
    invite.answer()
    alice.expect(200)


def test_a_message_reaches_every_device_and_is_answered_once(world, alice, devices):
    alice.texts("bob", "hello")
    for device in devices:
        device.expect("MESSAGE")
    alice.expect(200)


@pytest.mark.parametrize("kind", ["pub-gruu", "temp-gruu"])
def test_a_gruu_reaches_one_device(world, alice, kind):
    world.phone("bob", gruu=True)
    mobile = world.phone("bob", gruu=True)
    contacts = mobile.registration.response.addresses("Contact")
    (ours,) = (contact for contact in contacts if contact.uri == mobile.location)
    gruu = ours.param(kind).strip('"')
    assert ("bob" in gruu) == (kind == "pub-gruu")
    alice.connects(mobile, gruu)[0].hang_up()
    mobile.expect("BYE")
    mobile.unregister()
    alice.calls(gruu)
    alice.expect(480 if kind == "pub-gruu" else 404)  # RFC 5627 6.1
