"""The steps that tests of diversion share."""

from tests.support.rules import CAROL, cause, forwarding

TO_CAROL = {"Contact": f"<{CAROL}>"}
NO_ANSWER = forwarding(when="<no-answer/>")


def diverted(caller, target):
    """The cause with which the target is called."""
    caller.expect(181)
    return cause(target.expect("INVITE"))


def ringing(caller, callee, **extras):
    caller.calls(callee, **extras)
    invite = callee.expect("INVITE").ring()
    caller.expect(180)
    return invite
