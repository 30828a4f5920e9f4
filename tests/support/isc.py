"""What the flows through an outside server share."""

BOB, CAROL = "sip:bob@ims.test", "sip:carol@ims.test"
AS = "AS 127.0.0.1:5070"


def visited(world):
    """Where the S-CSCF has sent the INVITE, in order."""
    hops = [each for each in world.trace.events if getattr(each, "source", "") == "S-CSCF"]
    return [hop.target for hop in hops if getattr(hop.message, "method", "") == "INVITE"]


def assert_runs_its_course(ours, theirs):
    """A request in the dialog gets through each way, and so does the BYE."""
    caller, callee = ours.phone, theirs.phone
    ours.hold()
    callee.expect("INVITE")
    caller.expect(200, "INVITE")
    assert theirs.is_held
    theirs.request("INFO")
    caller.expect("INFO")
    callee.expect(200, "INFO")
    theirs.hang_up()
    caller.expect("BYE")
    callee.expect(200, "BYE")
