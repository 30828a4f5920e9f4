"""A plain call between two users (RFC 3261 16, TS 24.229 5.4.3)."""


def test_a_call_rings_is_answered_and_ends(world, alice, bob):
    alice.calls(bob)
    invite = bob.expect("INVITE").ring()
    alice.expect(180)
    invite.answer()
    alice.expect(200)
    bob.expect("ACK")
    assert world.cscf.stats()["dialogs"] == 1
    alice.hangs_up()
    bob.expect("BYE")
    alice.expect(200, "BYE")
    assert world.cscf.stats()["dialogs"] == 0
