"""The transfer of a diverted call (TS 24.604 4.6.10)."""

from tests.support.rules import DAVE, forwarding


def test_the_diverting_server_stays_in_the_path_of_a_transfer(world, alice, carol, dave):
    for user in ("alice", "carol"):  # so that no transfer service acts
        world.ifc(user, keep_default=False)
    world.simservs("bob", forwarding())
    _, theirs = alice.connects(carol, "bob")
    theirs.refer("sip:dave@ims.test?Subject=hello")
    refer = alice.expect("REFER")
    identifier = refer.address("Refer-To").uri
    assert identifier.user.startswith("cdiv-") and identifier.header("Subject") == "hello"
    refer.follow()
    invite = dave.expect("INVITE")
    assert (invite.to.uri, invite.get("Subject")) == (dave.uri, "hello")
    invite.answer()
    world.drain()


def test_a_refer_towards_the_diverted_to_user_is_left_alone(world, alice, carol):
    for user in ("alice", "carol"):
        world.ifc(user, keep_default=False)
    world.simservs("bob", forwarding())
    ours, _ = alice.connects(carol, "bob")
    ours.refer("dave")
    assert str(carol.expect("REFER").reply(603).address("Refer-To").uri) == DAVE
    alice.expect(603)
