"""The real process, `twistd -n imscore`, on free ports.

with CoreProcess(tmp_path, settings={"cdiv.no_reply_timer": 5}) as core:
    core.cli("subscriber", "add", "erin", "--password", "secret")
    core.api("PUT", "/api/subscribers/erin", {"number": "+12025550105"})
"""

import json
import os
import signal
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from imscore.sip import digest
from imscore.sip.uri import bracketed

TWISTD = (sys.executable, "-c", "from twisted.scripts.twistd import run; run()")
IMSCORE = (sys.executable, "-c", "from imscore.cli import main; main()")
TIMEOUT = 60


class Reply(NamedTuple):
    status: int
    headers: object
    body: bytes

    def json(self):
        return json.loads(self.body)


def free_port(host="127.0.0.1"):
    """A port that is free for both UDP and TCP."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    while True:
        with socket.socket(family) as tcp, socket.socket(family, socket.SOCK_DGRAM) as udp:
            tcp.bind((host, 0))
            with suppress(OSError):
                udp.bind(tcp.getsockname())
                return tcp.getsockname()[1]


def until(condition, what, timeout=TIMEOUT):
    """Poll until `condition()` is true, and return it."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(0.03)
    return result


class CoreProcess:
    """`options` are further arguments of `twistd imscore`; `prefix` is a command to run it under.

    It may be stopped and started again, on the same ports and database.
    """

    token = "test-token"

    def __init__(
        self,
        folder,
        *options,
        settings=None,
        bind="127.0.0.1",
        domain="ims.test",
        sip_port=None,
        http_port=None,
        prefix=(),
        python=sys.executable,
    ):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.db = self.folder / "imscore.db"
        self.domain = domain
        self.host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(bind, bind)
        self.sip_port = sip_port or free_port(self.host)
        self.http_port = http_port or free_port(self.host)
        self.address = (self.host, self.sip_port)
        self.url = f"http://{bracketed(self.host)}:{self.http_port}"
        self.arguments = [
            *("--db", str(self.db), "--bind", bind, "--domain", domain),
            *("--sip-port", str(self.sip_port), "--http-port", str(self.http_port)),
            *(f"--set={name}={json.dumps(value)}" for name, value in (settings or {}).items()),
            *map(str, options),
        ]
        self.environment = os.environ | {"IMSCORE_ADMIN_TOKEN": self.token}
        self.process = None
        self._twistd = [*prefix, python, *TWISTD[1:]]
        self._log = self.folder / "imscore.log"
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def __enter__(self):
        return self.start()

    def __exit__(self, kind, *_):
        self.stop()
        if kind:
            print(self.log)

    def start(self):
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(
                [*self._twistd, "--nodaemon", "--pidfile=", "imscore", *self.arguments],
                cwd=self.folder,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        try:
            until(self._is_ready, "the core to start")
        except BaseException:
            self.kill()
            raise
        return self

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        try:
            return self.process.wait(TIMEOUT)
        finally:
            self.process.kill()

    def kill(self):
        self.stop(signal.SIGKILL)

    @property
    def log(self):
        """All that it has printed."""
        return self._log.read_text(errors="replace")

    def cli(self, *arguments, check=True, timeout=TIMEOUT):
        """Run `imscore --db ... ARGUMENTS`; also before `start`."""
        result = subprocess.run(
            [*IMSCORE, "--db", self.db, "--domain", self.domain, *arguments],
            cwd=self.folder,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=timeout,
        )
        assert not (check and result.returncode), result.stdout + result.stderr
        return result

    def http(self, method, path, body=None, headers=None, user=None, password="secret"):
        """One request, as a `Reply` whatever its status. With `user`, digest is answered."""
        headers = headers or {}
        body = body.encode() if isinstance(body, str) else body
        request = urllib.request.Request(self.url + path, body, headers, method=method)
        try:
            response = self._opener.open(request, timeout=TIMEOUT)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            reply = Reply(response.status, response.headers, response.read())
        if user and reply.status == 401:
            challenge = reply.headers["WWW-Authenticate"]
            proof = digest.answer(challenge, user, password, method, path, body or b"")
            return self.http(method, path, body, headers | {"Authorization": proof})
        return reply

    def api(self, method, path, body=None):
        """An admin request that must succeed. A dict is sent as JSON, text or bytes as XML.

        Returns JSON parsed, and anything else as bytes.
        """
        is_json = isinstance(body, dict)
        headers = {
            "Authorization": f"Bearer {self.token}",
            "Content-Type": "application/json" if is_json else "application/xml",
        }
        reply = self.http(method, path, json.dumps(body) if is_json else body, headers)
        assert reply.status < 300, f"{method} {path}: {reply.status} {reply.body!r}"
        return reply.json() if "json" in reply.headers.get("Content-Type", "") else reply.body

    def _is_ready(self):
        assert self.process.poll() is None, f"the core ended:\n{self.log}"
        with suppress(OSError):
            return self.http("GET", "/healthz").status == 200
