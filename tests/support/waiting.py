"""The steps that tests of communication waiting share."""

from tests.support.xcap import ATTRIBUTE, node, url_of

WAITING = "<urn:alert:service:call-waiting>"
OFF = '<communication-waiting active="false"/>'


def waits(caller, callee, dialling=None):
    """Returns the INVITE that the callee got."""
    caller.calls(dialling or callee)
    invite = callee.expect("INVITE").ring()
    assert caller.expect(180).lines("Alert-Info") == (WAITING,)
    return invite


def rings(caller, callee):
    caller.calls(callee)
    invite = callee.expect("INVITE").ring()
    assert "Alert-Info" not in caller.expect(180)
    assert invite.content_type == "application/sdp"
    return invite


def is_busy(caller, callee):
    caller.calls(callee)
    return caller.expect(486)


def switch(world, user, value):
    url = node("simservs/communication-waiting/@active", url_of(user))
    assert world.browser(user).put(url, value, ATTRIBUTE).status == 200
