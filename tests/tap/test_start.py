"""`twistd imscore` as a user starts it."""

import os
import re
import resource
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager, suppress

import pytest

from imscore.store import Store
from tests.support import needs
from tests.support.process import TIMEOUT, TWISTD, CoreProcess, free_port, until

ANY_PORTS = ("--sip-port", "0", "--http-port", "0")


@pytest.fixture
def daemon(tmp_path):
    """Runs `twistd imscore ...`, and afterwards ends the daemons that it started."""

    def start(*options, twistd=()):
        return subprocess.run(
            [*TWISTD, *twistd, "imscore", *ANY_PORTS, *map(str, options)],
            cwd=tmp_path,
            env=os.environ | {"IMSCORE_ADMIN_TOKEN": ""},
            capture_output=True,
            text=True,
            timeout=TIMEOUT,
        )

    yield start
    for pidfile in tmp_path.glob("*.pid"):
        with suppress(OSError):
            os.kill(int(pidfile.read_text()), signal.SIGKILL)


@contextmanager
def running(folder, *runner, options=()):
    """`RUNNER imscore` in the foreground, once it has said that it is ready."""
    command = [*runner, "imscore", *ANY_PORTS, *options]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert any("ready: " in line for line in process.stdout)
            yield process
        finally:
            process.kill()


def assert_refused(result, sentence):
    assert (result.returncode, result.stdout) == (1, ""), result.stderr
    assert sentence in result.stderr and result.stderr.count("\n") == 1, result.stderr


def test_the_foreground_greets_a_newcomer_and_stops_cleanly(tmp_path):
    (tmp_path / "my.toml").write_text("[cdiv]\nmax_diversions = 2\n")
    with CoreProcess(tmp_path, "--config", "my.toml", domain="lab.test") as core:
        with closing(Store.open(core.db)) as store:
            assert store.core_url == core.url
        core.cli("subscriber", "add", "erin", "--password", "hunter2")
        document = "/xcap-root/simservs.ngn.etsi.org/users/sip:erin@lab.test/simservs.xml"
        assert core.http("GET", document, user="erin", password="hunter2").status == 200
    words = " ".join(core.log.split())
    for text in (
        f"SIP server 127.0.0.1:{core.sip_port}",
        "Domain lab.test",
        "alice +12025550101 password secret",
        "echo",
        f"{core.url}/?token={core.token}",
        f"{core.url}/xcap-root/",
    ):
        assert text in words
    assert "factory" not in words.lower() and "Traceback" not in words
    assert sorted(file.name for file in tmp_path.glob("imscore.db*")) == ["imscore.db"]
    with closing(Store.open(core.db)) as store:
        assert store.core_url is None


def test_two_daemons_in_one_folder(daemon, tmp_path):
    client = CoreProcess(tmp_path)
    first = daemon("--http-port", client.http_port)
    assert (first.returncode, first.stderr) == (0, "")
    client.token = re.search(r"token=(\w+)", first.stdout)[1]
    client.api("PUT", "/api/subscribers/erin", {"password": "x"})
    assert "erin" in client.cli("subscriber", "list").stdout

    again = daemon("--http-port", client.http_port)
    assert_refused(again, "another core is using the database imscore.db")
    assert (tmp_path / "imscore.db-core").exists()
    second = daemon("--db", "second.db")
    assert second.returncode == 0, second.stderr
    for result in (first, second):
        pidfile = tmp_path / re.search(r"kill \$\(cat (.+)\)", result.stdout)[1]
        os.kill(int(pidfile.read_text()), signal.SIGTERM)
        until(lambda pidfile=pidfile: not pidfile.exists(), "the daemon to stop")
    log = (tmp_path / "twistd.log").read_text()
    assert "ready: SIP on port" in log and client.token not in log


@pytest.mark.parametrize(
    ("option", "kind"),
    [
        ("--sip-port", socket.SOCK_DGRAM),
        ("--sip-port", socket.SOCK_STREAM),
        ("--http-port", socket.SOCK_STREAM),
    ],
)
def test_a_busy_port(daemon, option, kind):
    port = free_port()
    with socket.socket(type=kind) as taken:
        taken.bind(("127.0.0.1", port))
        assert_refused(
            daemon(option, port),
            f"port {port} on 127.0.0.1 is already in use; choose another with {option}",
        )


@pytest.mark.parametrize(
    ("options", "sentence"),
    [
        ("--set cdiv.max_diversion=3", "did you mean cdiv.max_diversions?"),
        ("--set cdiv.no_reply_timer=4", "must be a whole number from 5 to 180, not 4"),
        ("--sip-prot 1", "there is no option '--sip-prot'; did you mean --sip-port?"),
        ("-n", "-n is twistd's own option, and goes before the word imscore"),
        ("--db .", "the database . is a folder"),
        ("--http-port 65536", "--http-port must be a port"),
        ("--bind somewhere", "--bind must be an IP address"),
        ("--bind 0.0.0.0", "demo password of alice, bob, carol, dave"),
    ],
)
def test_a_bad_option(daemon, options, sentence):
    assert_refused(daemon(*options.split()), sentence)


@pytest.mark.parametrize(
    ("options", "sentence"),
    [
        ("-n --pidfile no/a", "the pid file no/a cannot be written"),
        ("-n --pidfile ours", "the pid file ours is in use"),
        ("-n --rundir nowhere", "--rundir nowhere is no folder"),
        ("-n --chroot .", "--chroot does not work"),
        ("--logfile -", "a daemon has no terminal"),
        ("-n --logfile no/a", "the log no/a cannot be written"),
    ],
)
def test_a_bad_option_of_twistd_is_refused_before_the_greeting(daemon, tmp_path, options, sentence):
    (tmp_path / "ours").write_text(str(os.getpid()))
    assert_refused(daemon(twistd=options.split()), sentence)
    assert not list(tmp_path.glob("imscore.db-*"))


def test_a_restarted_container_finds_its_own_number_in_the_pid_file(tmp_path):
    script = 'echo $$ > core.pid; exec "$@"'
    with running(tmp_path, "sh", "-c", script, "sh", *TWISTD, "-n", "--pidfile=core.pid") as core:
        assert int((tmp_path / "core.pid").read_text()) == core.pid


def test_it_runs_under_twist_too_and_can_be_stopped_as_soon_as_it_is_ready(tmp_path):
    twist = "from twisted.application.twist._twist import Twist; Twist.main()"
    with running(tmp_path, sys.executable, "-u", "-c", twist) as core:
        core.terminate()
        assert "stopped" in core.stdout.read()


@pytest.mark.parametrize(("reactor", "files"), [("epoll", 2000), ("select", 1024)])
def test_a_low_limit_on_open_files_is_raised(tmp_path, reactor, files):
    limited = (needs.program("prlimit"), "--nofile=256:2000")
    with running(tmp_path, *limited, *TWISTD, "-n", "--reactor", reactor) as core:
        assert resource.prlimit(core.pid, resource.RLIMIT_NOFILE) == (files, 2000)


def test_a_damaged_or_newer_database(daemon, tmp_path):
    path = tmp_path / "imscore.db"
    Store.open(path).close()
    sound = path.read_bytes()
    path.write_bytes(sound[:-4096] + b"\xff" * 4096)
    assert_refused(daemon(), "the database imscore.db is damaged")
    path.write_bytes(sound)
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("INSERT INTO _sqlite_migrations (migration_set, name) VALUES ('imscore', 'x')")
    assert_refused(daemon(), "from a newer release")


def test_binding_beyond_loopback_needs_new_passwords_or_consent(tmp_path):
    """In a network namespace of its own, where "every address" reaches nobody."""
    private = [needs.program("unshare"), "--map-root-user", "--net"]
    needs.that(not subprocess.run([*private, "true"]).returncode, "network namespaces")

    def start(*options):
        with running(tmp_path, *private, *TWISTD, "-n", options=("--bind", "0.0.0.0", *options)):
            pass

    start("--allow-demo-passwords")
    with closing(Store.open(tmp_path / "imscore.db")) as store:
        for user in store.demo_passwords():
            store.subscribers.put(user, {"password": "another"})
    start()
