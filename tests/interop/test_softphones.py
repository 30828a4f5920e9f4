"""Real softphones call each other through the real process."""

import os
import re
import subprocess

import pytest

from tests.support import needs
from tests.support.process import CoreProcess, until
from tests.support.softphones import Baresip, Linphone, Twinkle

pytestmark = pytest.mark.shared_core


def wait_until_idle(core):
    until(lambda: core.api("GET", "/api/stats")["dialogs"] == 0, "the dialogs to end")


@pytest.mark.parametrize(
    ("caller", "callee"),
    [
        ((Baresip, "udp"), (Linphone, "tcp")),
        ((Linphone, "udp"), (Baresip, "tcp")),
        ((Linphone, "tcp"), (Twinkle, "udp")),
        ((Twinkle, "tcp"), (Linphone, "udp")),
    ],
    ids=lambda phone: f"{phone[0].__name__}-{phone[1]}",
)
def test_call_with_audio_hold_and_resume(core, softphone, caller, callee):
    alice, bob = softphone(caller[0], "alice", caller[1]), softphone(callee[0], "bob", callee[1])
    assert "sip:alice@ims.test" in alice.connects(bob)
    alice.assert_talks_with(bob)

    alice.hold()
    alice.wait_silent(bob.tone)
    alice.resume()
    alice.assert_talks_with(bob)

    bob.hangup()
    alice.wait_closed()
    bob.wait_closed()
    wait_until_idle(core)


@pytest.mark.parametrize(
    ("caller", "callee"), [(Baresip, Twinkle), (Twinkle, Linphone), (Linphone, Baresip)]
)
def test_accounts_that_name_only_the_address(core, softphone, caller, callee):
    alice, bob = softphone(caller, "alice", domain=None), softphone(callee, "bob", domain=None)
    alice.message(bob.uri, "hello")
    assert bob.wait_message() == "hello"

    alice.dial(f"sip:+12025550102@{alice.domain}")
    assert "alice" in bob.wait_incoming()
    alice.wait_ringing()
    alice.hangup()
    alice.wait_closed()
    bob.wait_closed()
    wait_until_idle(core)


class TestReadme:
    @pytest.fixture
    def core(self, namespace, tmp_path):
        """On the default ports, so that the command runs as it is written."""
        with CoreProcess(tmp_path / "core", sip_port=5060, http_port=8080) as core:
            yield core
            print(core.log)

    def test_one_curl_command_forwards_bob_to_carol(self, core, softphone):
        needs.program("curl")
        readme = (needs.ROOT / "README.md").read_text()
        commands = re.findall(r"^ *(?:\$ )?(curl (?:.*\\\n)*.*)", readme, re.MULTILINE)
        (command,) = [each for each in commands if "bob" in each and "carol" in each]
        alice, bob = softphone(Baresip, "alice"), softphone(Linphone, "bob", "tcp")
        carol = softphone(Twinkle, "carol")

        environment = {"PATH": os.environ["PATH"]}  # without any proxy
        subprocess.run(command, shell=True, check=True, env=environment, timeout=60)

        assert "alice" in alice.connects(carol, dialling=bob.uri)
        alice.assert_talks_with(carol)
        assert not bob.pending("incoming")
