"""Kamailio as a proxy and Sippy as a B2BUA, each between barring and diversion."""

import sys
from pathlib import Path

import pytest

from imscore.files import etc_file
from tests.support import needs
from tests.support.process import free_port, until
from tests.support.programs import kamailio, sip_server
from tests.support.rules import bar, barring, cause, forwarding, one
from tests.support.servers import INVITE, TERM, named, simservs

pytestmark = pytest.mark.shared_core


@pytest.fixture(scope="module", params=["kamailio", "kamailio that record-routes", "sippy"])
def server(request, module_core, tmp_path_factory):
    """Its kind, and the path of its log. It serves bob's incoming calls."""
    port, folder = free_port(), tmp_path_factory.mktemp("server")
    if request.param == "sippy":
        needs.module("sippy")
        script = Path(__file__).with_name("sippy_b2bua.py")
        program = sip_server([sys.executable, script, port], port, folder)
    else:
        program = kamailio("kamailio-as.cfg", port, folder, *["STAY"] * ("record" in request.param))
    profile = etc_file("ifc.xml").read_text().replace("{domain}", "ims.test")
    ours = named(port, 55, INVITE, TERM, terminate=True) + "</ServiceProfile>"
    module_core.api("PUT", "/api/subscribers/bob/ifc", profile.replace("</ServiceProfile>", ours))
    with program as log:
        yield request.param, log


def services(core, *elements):
    core.api("PUT", "/api/subscribers/bob/simservs", simservs(*elements))


def test_a_whole_call(core, scripted, server):
    kind, log = server
    services(core)
    alice, bob = scripted("alice"), scripted("bob")
    ours, theirs = alice.connects(bob)
    invite = theirs.first
    assert invite.address("P-Asserted-Identity").uri == alice.uri
    if kind == "sippy":
        assert invite.call_id != ours.first.call_id and invite.from_.tag != ours.tag
    else:
        assert invite.get("Subject") == "served <sip:bob@ims.test>;sescase=term;regstate=reg"
    ours.hold()
    bob.expect("INVITE")
    alice.expect(200, "INVITE")
    assert theirs.is_held
    bob.expect("ACK")
    theirs.hang_up()
    alice.expect("BYE")
    bob.expect(200, "BYE")
    assert ("BYE sip:" in log.read_text()) == (kind != "kamailio")
    until(lambda: core.api("GET", "/api/stats")["dialogs"] == 0, "the dialogs to end")


def test_the_service_before_it_has_the_first_word(core, scripted, server):
    services(core, barring("incoming", bar(one("sip:dave@ims.test"))))
    dave = scripted("dave")
    dave.calls("bob")
    dave.expect(603)
    assert "dave" not in server[1].read_text()


def test_the_service_after_it_diverts_and_the_caller_cancels(core, scripted, server):
    services(core, forwarding(when="<busy/>"))
    alice, bob, carol = scripted("alice"), scripted("bob"), scripted("carol")
    call = alice.calls(bob)
    bob.expect("INVITE").reply(486)
    assert cause(carol.expect("INVITE").ring()) == 486
    alice.wait_for(180)
    call.cancel()
    carol.expect("CANCEL")
    alice.wait_for(487)


def test_the_callees_503_is_no_failure_of_the_server(core, scripted, server):
    """Field case 11."""
    services(core)
    alice, bob = scripted("alice"), scripted("bob")
    alice.calls(bob)
    bob.expect("INVITE").reply(503)
    alice.expect(500)
    newest = core.api("GET", "/api/calls")["calls"][0]["id"]
    trace = str(core.api("GET", f"/api/calls/{newest}"))
    assert "odi-" in trace and "has failed" not in trace
