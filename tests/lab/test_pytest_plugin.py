"""The plugin as a user meets it: pytest, run in another folder."""

import ast
import inspect
import re
import socket
import subprocess
import sys
import threading
from operator import attrgetter
from urllib.request import urlopen

import pytest
from click.testing import CliRunner

from imscore import cli
from imscore.lab.scripted import Unexpected
from imscore.testing.sandbox import Sandbox
from tests.support import needs
from tests.support.process import TIMEOUT

PAGE = (needs.ROOT / "docs/pytest.md").read_text()
UNUSED = """
import sys

def test_nothing_is_imported():
    loaded = {name for name in sys.modules if name.startswith(("imscore", "twisted", "lxml"))}
    assert loaded == {"imscore", "imscore.testing"}
"""
FAILING = """
def test_the_global_reactor_is_left_to_the_user(imscore):
    from twisted.internet import reactor
    assert not reactor.running and not reactor.getDelayedCalls()

def test_that_fails(imscore):
    imscore.forward("bob", to="busy")
    alice = imscore.phone("alice")
    alice.calls("bob")
    alice.wait_for(486)
    alice.expect(200, timeout=0)
"""


def test_the_example_passes_and_a_failure_shows_its_ladder(tmp_path):
    (example,) = re.findall(r"```python\n(.*?)```", PAGE, re.S)
    for name, text in {"a_unused": UNUSED, "example": example, "failing": FAILING}.items():
        (tmp_path / f"test_{name}.py").write_text(text)
    command = [sys.executable, "-m", "pytest", "--strict-markers", "--basetemp=temporary"]
    output = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, timeout=TIMEOUT
    ).stdout
    assert "1 failed, 4 passed" in output, output
    failure, _, ladder = output.partition("imscore ladders")
    assert "alice expected 200 but got 181" in failure and "twisted" not in failure
    assert "INVITE alice -> bob: 486" in ladder and "TS 24.604" in ladder
    assert "REGISTER" not in ladder


def documented(heading):
    """The names and calls in the first column of a table, parsed."""
    rows = PAGE.partition(f"\n| {heading} |")[2].partition("\n\n")[0].splitlines()[2:]
    texts = [text for row in rows for text in re.findall("`(.*?)`", row.split("|")[1])]
    assert texts, heading
    return [ast.parse(text, mode="eval").body for text in texts]


def test_the_page_names_what_exists_with_its_true_defaults(imscore):
    alice, bob = imscore.phone("alice"), imscore.phone("bob")
    call = alice.calls(bob)
    owners = {"`imscore`": imscore, "Phone": alice, "Message": bob.expect("INVITE"), "Call": call}
    response = alice.expect(100)
    for heading, owner in owners.items():
        for entry in documented(heading):
            name = ast.unparse(getattr(entry, "func", entry))
            member = attrgetter(name)(response if name == "status" else owner)
            assert callable(member) == isinstance(entry, ast.Call), name
            if callable(member):
                signature = inspect.signature(member)
                given = {k.arg: ast.literal_eval(k.value) for k in entry.keywords if k.arg}
                signature.bind(*entry.args, **given)
                for keyword, value in given.items():
                    assert signature.parameters[keyword].default == value, name
    named = {ast.unparse(getattr(entry, "func", entry)) for entry in documented("`imscore`")}
    assert {name for name in dir(imscore) if name[0] != "_"} - named == {"stage"}


def test_a_condition_may_ask_the_core(imscore):
    def is_healthy():
        with urlopen(f"{imscore.url}/healthz", timeout=5) as response:
            return response.status == 200

    imscore.phone("alice").until(is_healthy, "a healthy core")


def test_the_imscore_command_reaches_the_core(imscore, monkeypatch):
    monkeypatch.delenv("IMSCORE_ADMIN_TOKEN", raising=False)
    result = CliRunner().invoke(cli.main, ["--db", str(imscore.db), "call", "busy"])
    assert "echo calls busy: 486" in result.output


def test_a_path_is_a_setting_and_the_domain_is_filled_in(tmp_path):
    sets = tmp_path / "s\N{TELEPHONE RECEIVER}ts.xml"
    sets.write_text(
        "<SharedIFCsSets><SharedIFCsSet><SetID>7</SetID></SharedIFCsSet></SharedIFCsSets>"
    )
    with Sandbox(tmp_path / "imscore.db", {"isc.shared_ifc": sets}) as imscore:
        imscore.set_ifc("bob", (needs.ROOT / "etc/ifc.xml").read_text())
        imscore.forward("bob", to="busy@ims.test")
        alice = imscore.phone("alice")
        alice.calls("bob")
        alice.wait_for(486)


def test_services_are_set_by_the_helpers(imscore):
    imscore.add_subscriber("shop", password=None)
    imscore.share("shop", "carol")
    imscore.set_waiting("carol", False)
    imscore.forward("carol", to="+12025550104", when="busy")
    alice, bob, carol, dave = map(imscore.phone, ["alice", "bob", "carol", "dave"])
    alice.connects(carol, dialling="shop")
    bob.calls(carol)
    dave.expect("INVITE")


def test_whole_documents_can_be_set(imscore):
    server = imscore.phone("server", register=False)
    imscore.set_ifc(
        "alice",
        "<InitialFilterCriteria><Priority>1</Priority><ApplicationServer>"
        f"<ServerName>sip:127.0.0.1:{server.address[1]}</ServerName>"
        "</ApplicationServer></InitialFilterCriteria>",
    )
    imscore.set_simservs(
        "bob", '<simservs xmlns="http://uri.etsi.org/ngn/params/xml/simservs/xcap"/>'
    )
    imscore.forward("bob", to="busy", when="not-logged-in", after=5)
    alice = imscore.phone("alice")
    alice.calls("bob")
    server.wait_for("INVITE").forward()
    alice.wait_for(486)


def test_bad_input_names_its_cause(imscore):
    for action, why in [
        (lambda: imscore.forward("nobody", to="bob"), "no subscriber 'nobody'"),
        (lambda: imscore.forward("bob", to="carol", when="never"), "one of always, busy"),
        (lambda: imscore.forward("bob", to="carol", after=1), "5 to 180"),
        (lambda: imscore.set_ifc("bob", "<a"), "not well-formed"),
        (lambda: imscore.add_subscriber("erin", colour="red"), "colour"),
        (lambda: Sandbox("unused.db", {"cw.timre": 30}), "cw.timer"),
    ]:
        with pytest.raises(ValueError, match=why):
            action()
    with pytest.raises(Unexpected, match="bob has not registered"):
        imscore.wait_registered("bob", 0.01)
    with pytest.raises(Unexpected, match="expected 200 to REGISTER but got 403"):
        imscore.phone("bob", password="wrong")
    assert "REGISTER bob" in imscore.ladders()


def test_nothing_outlives_a_sandbox(tmp_path):
    threads = set(threading.enumerate())
    with Sandbox(tmp_path / "imscore.db") as core:
        alice = core.phone("alice")
        core.wait_registered("alice")
        call = alice.calls("tone")
        alice.wait_for(200)
    assert set(threading.enumerate()) <= threads
    for port in (core.sip_port, alice.address[1], call.media.port):
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind((core.host, port))


def test_changing_a_subscriber_keeps_the_password_or_the_lack_of_one(tmp_path):
    with Sandbox(tmp_path / "imscore.db") as imscore:
        imscore.add_subscriber("erin", password="hers")
        for user in ("erin", "sales"):
            imscore.add_subscriber(user, options={"ect.allowed": False})
        imscore.phone("erin", password="hers")
        imscore.phone("sales", register=False).register(expect=403)


def test_a_slip_in_a_script_is_named(tmp_path):
    with Sandbox(tmp_path / "imscore.db") as imscore:
        for manual in ("BYE", {"bye"}):
            with pytest.raises(ValueError, match="manual must be a set of"):
                imscore.phone("alice", manual=manual)
        alice = imscore.phone("alice")
        call = alice.calls("echo")
        alice.wait_for(200)
        with pytest.raises(ValueError, match="a status is a number"):
            alice.expect("200")
        for key in ("12", "x", ""):
            with pytest.raises(ValueError, match="key must be one of"):
                call.media.press(key)
