"""JsSIP over WebSocket and secure WebSocket."""

import json
import os
import queue
import subprocess
import threading
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support import needs
from tests.support.process import TIMEOUT
from tests.support.softphones import Baresip

pytestmark = pytest.mark.shared_core

FOLDER = Path(__file__).with_name("jssip")


class JsSip:
    def __init__(self, process):
        self._process, self._events = process, queue.Queue()
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self):
        for line in self._process.stdout:
            self._events.put(json.loads(line))
        self._events.put(["exited", ""])

    def do(self, command):
        print(command, file=self._process.stdin, flush=True)

    def expect(self, event):
        came, value = self._events.get(timeout=TIMEOUT)
        assert came == event, value
        return value

    def stop(self):
        """It deregisters at the end of its input."""
        self._process.stdin.close()
        try:
            self._process.wait(TIMEOUT)
        finally:
            self._process.kill()


@pytest.fixture
def jssip(core, tmp_path):
    node = needs.program("node")
    needs.that((FOLDER / "node_modules").exists(), "JsSIP (npm install in tests/interop/jssip)")
    (tmp_path / "core.pem").write_bytes(core.http("GET", "/certificate.pem").body)

    def start(user, scheme):
        process = subprocess.Popen(
            [node, FOLDER / "phone.js", f"{scheme}://127.0.0.1:{core.http_port}/sip", user],
            env=os.environ | {"NODE_EXTRA_CA_CERTS": str(tmp_path / "core.pem")},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            encoding="utf-8",
        )
        phone = JsSip(process)
        running.callback(phone.stop)
        phone.expect("registered")
        return phone

    with ExitStack() as running:
        yield start


def test_jssip_calls_holds_and_texts_between_ws_and_wss(jssip):
    alice, bob = jssip("alice", "ws"), jssip("bob", "wss")
    alice.do("dial sip:bob@ims.test")
    assert (alice.expect("established"), bob.expect("established")) == ("bob", "alice")
    alice.do("hold")
    bob.expect("held")
    bob.do("text sip:alice@ims.test grüße")
    assert alice.expect("message") == "grüße"
    bob.do("hangup")
    assert (alice.expect("ended"), bob.expect("ended")) == ("remote", "local")


def test_jssip_and_baresip_call_each_other(jssip, softphone):
    alice, bob = jssip("alice", "wss"), softphone(Baresip, "bob", auto_answer=True)
    for dial in (lambda: alice.do(f"dial {bob.uri}"), lambda: bob.dial("sip:alice@ims.test")):
        dial()
        assert alice.expect("established") == "bob"
        bob.wait_established()
        bob.hangup()
        bob.wait_closed()
        assert alice.expect("ended") == "remote"


def test_jssip_learns_by_reg_event_that_the_operator_has_deregistered_it(core, jssip):
    carol = jssip("carol", "ws")
    carol.do("watch")
    assert 'state="active" event="registered"' in carol.expect("reginfo")
    core.api("DELETE", "/api/registrations/carol")
    assert 'state="terminated" event="deactivated"' in carol.expect("reginfo")
