"""Several devices and shared identities, with real softphones."""

import json
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.support.calllog import Client, attributes
from tests.support.process import until
from tests.support.softphones import Baresip, Linphone, Twinkle

pytestmark = pytest.mark.shared_core


def client_of(core, user):
    return Client(partial(core.http, user=user), user)


def log_of(core, user):
    return [attributes(entry) for entry in client_of(core, user).entries()]


def test_two_softphones_on_one_account_both_ring_and_one_entry_is_logged(core, softphone):
    caller = softphone(Baresip, "alice")
    desk, laptop = softphone(Twinkle, "dave"), softphone(Linphone, "dave")
    caller.dial(desk.uri)
    assert "alice" in desk.wait_incoming() and "alice" in laptop.wait_incoming()
    desk.answer()
    caller.wait_established()
    laptop.wait_closed()
    caller.assert_talks_with(desk)
    assert log_of(core, "dave") == []
    caller.hangup()
    desk.wait_closed()

    until(lambda: log_of(core, "dave"), "an entry")
    [entry] = log_of(core, "dave")
    assert (entry["From"], entry["Call-Disposition"]) == ("sip:alice@ims.test", "ANSWERED")


@pytest.mark.parametrize("kind", [Baresip, Linphone, Twinkle])
def test_a_softphone_calls_as_sales(core, softphone, scripted, kind):
    bob, carol = softphone(kind, "bob"), scripted("carol")
    bob.dial("sip:*71*carol@ims.test")
    invite = carol.wait_for("INVITE")
    assert str(invite.from_.uri) == "sip:sales@ims.test"
    call = invite.answer()
    bob.wait_established()
    carol.until(lambda: call.media.hears(bob.tone), "bob's tone")
    bob.hangup()
    carol.wait_for("BYE")
    for received in carol.log:
        assert "bob" not in str(received.message)
    assert log_of(core, "bob")[0]["From"] == "sip:sales@ims.test"


@pytest.mark.parametrize("kind", [Baresip, Linphone, Twinkle])
def test_a_softphone_shows_that_sales_was_called(core, softphone, scripted, kind):
    bob, carol = softphone(kind, "bob"), scripted("carol")
    carol.calls("sales")
    bob.wait_incoming()
    until(lambda: "(for sales)" in "\n".join(bob.output), "the called identity on the display")
    bob.answer()
    assert carol.wait_for(200, "INVITE").address("P-Asserted-Identity").uri.user == "sales"
    carol.hangs_up()
    bob.wait_closed()
    for received in carol.log:
        assert "bob" not in str(received.message)


def test_a_device_that_listens_is_notified_over_http(core, scripted):
    posted = []

    class Callback(BaseHTTPRequestHandler):
        def do_POST(self):
            posted.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    client, carol = client_of(core, "carol"), scripted("carol")
    with HTTPServer(("127.0.0.1", 0), Callback) as device:
        made = client.subscribe(f"http://127.0.0.1:{device.server_port}/log").content
        carol.calls("nobody")
        carol.wait_for(404)
        device.timeout = 20
        device.handle_request()
    client("DELETE", made["resourceURL"])
    [event] = posted[0]["nmsEventList"]["nmsEvent"]
    entry = attributes(client("GET", event["changedObject"]["resourceURL"]).content)
    assert (entry["To"], entry["SIP-Status"]) == ("sip:nobody@ims.test", "404")
