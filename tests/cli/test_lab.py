import pytest
from click.testing import CliRunner

from imscore.cli import main
from imscore.lab.demo import STORIES


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(main, arguments, catch_exceptions=False)


@pytest.fixture
def run_on_core(imscore, run, monkeypatch):
    monkeypatch.setenv("IMSCORE_ADMIN_TOKEN", imscore.admin_token)
    return lambda *arguments: run("--db", str(imscore.db), *arguments)


def test_the_demo_starts_a_core_of_its_own_and_leaves_no_file(run, tmp_path):
    result = run("demo", "shared")
    assert result.exit_code == 0, result.output
    assert "INVITE demo-ann -> demo-cat: answered" in result.output
    assert result.output.endswith("2 of 2 stories went as specified.\n")
    assert list(tmp_path.iterdir()) == []


def test_the_stories_are_listed(run):
    names = [line.split()[0] for line in run("demo", "--list").output.splitlines()]
    assert names == [story.name for story in STORIES]
    result = run("demo", "nothing")
    assert result.exit_code == 2 and "there are forward-always" in result.output


def test_the_demo_leaves_its_traces_in_a_running_core(imscore, run_on_core):
    result = run_on_core("demo", "forward-busy")
    assert result.exit_code == 0 and imscore.url in result.output
    assert "demo-ann -> demo-ben" in imscore.ladders()


@pytest.mark.imscore(settings={"cdiv.blocked_targets": ["demo-cat"]})
def test_the_demo_fails_when_a_story_does(run_on_core):
    result = run_on_core("demo", "forward-always")
    assert result.exit_code == 1
    assert "forward-always: FAILED" in result.output


def test_call(imscore, run_on_core):
    result = run_on_core("call", "alice")
    assert result.exit_code == 1 and "echo calls alice: 480" in result.output
    imscore.forward("alice", to="noanswer")
    result = run_on_core("call", "alice", "--from", "tone")
    assert result.exit_code == 0 and "tone calls alice: 180 Ringing" in result.output
    result = run_on_core("call", "nobody")
    assert result.exit_code == 1 and "no subscriber 'nobody'" in result.output


def test_call_and_check_take_any_identity_of_a_user(run_on_core):
    for alice in ("alice@ims.test", "sip:alice@ims.test", "tel:+1-202-555-0101"):
        assert "tone calls alice: 480" in run_on_core("call", alice, "--from=tone@ims.test").output
        assert "No phone is registered as alice." in run_on_core("check", alice).output


def test_a_capture_does_not_replace_the_database(imscore, run_on_core):
    run_on_core("call", "alice")
    assert "is the database itself" in run_on_core("trace", "--pcap", str(imscore.db)).output
    assert run_on_core("trace", "--pcap", "-").stdout_bytes[:4] == b"\xd4\xc3\xb2\xa1"


def test_call_needs_a_running_core(run):
    result = run("call", "alice")
    assert result.exit_code == 1 and "twistd -n imscore" in result.output
