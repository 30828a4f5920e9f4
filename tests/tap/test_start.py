"""`twistd imscore` as a user starts it."""

import os
import re
import signal
import socket
import sqlite3
import subprocess
from contextlib import closing, suppress

import pytest

from imscore.store import Store
from tests.support import needs
from tests.support.process import TIMEOUT, TWISTD, CoreProcess, free_port, until

ANY_PORTS = ("--sip-port", "0", "--http-port", "0")


@pytest.fixture
def daemon(tmp_path):
    """Runs `twistd imscore ...`, and afterwards ends the daemons that it started."""

    def start(*options):
        return subprocess.run(
            [*TWISTD, "imscore", *ANY_PORTS, *map(str, options)],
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

    assert_refused(daemon(), "another core is using the database imscore.db")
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


@pytest.mark.parametrize(("name", "cause"), [("no/a", "cannot be written"), ("ours", "is in use")])
def test_a_bad_pid_file_is_refused_before_the_greeting(tmp_path, name, cause):
    (tmp_path / "ours").write_text(str(os.getpid()))
    command = [*TWISTD, "-n", "--pidfile", name, "imscore", *ANY_PORTS]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=TIMEOUT)
    assert_refused(result, f"the pid file {name} {cause}")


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

    def starts(*options):
        command = [*private, *TWISTD, "-n", "imscore", "--bind", "0.0.0.0", *ANY_PORTS, *options]
        with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
            try:
                return any("ready: " in line for line in process.stdout)
            finally:
                process.kill()

    assert starts("--allow-demo-passwords")
    with closing(Store.open(tmp_path / "imscore.db")) as store:
        for user in store.demo_passwords():
            store.subscribers.put(user, {"password": "another"})
    assert starts()
