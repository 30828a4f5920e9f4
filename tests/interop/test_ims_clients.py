"""AKA against SIPp, TLS against softphones, and real sockets of both IP versions."""

import socket
import ssl
import subprocess
from contextlib import closing

import pytest

from imscore.lab.scripted import ScriptedPhone
from imscore.lab.stage import LiveStage
from tests.support import needs
from tests.support.process import TIMEOUT, CoreProcess, free_port, until
from tests.support.softphones import Baresip, Linphone
from tests.support.wire import request

pytestmark = pytest.mark.shared_core

#: SIPp 3.6 takes its keys as 16 characters.
K, OP = "key-of-sipp-sim.", "op-of-our-tests."
IMPI = "001010000000001@ims.test"

REGISTER = f"""<send retrans="500"><![CDATA[
  REGISTER sip:ims.test SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
  From: <sip:{IMPI}>;tag=[call_number]
  To: <sip:{IMPI}>
  Call-ID: [call_id]
  CSeq: [cseq] REGISTER
  Contact: <sip:erin@[local_ip]:[local_port]>
  {{}}
  Content-Length: 0

]]></send>"""


def sipp_registers(core, folder, k, status, times):
    unasked = f'Authorization: Digest username="{IMPI}", realm="ims.test", nonce="", response=""'
    answer = f"[authentication username={IMPI} aka_K={k} aka_OP={OP} aka_AMF=0x8000]"
    (folder / "aka.xml").write_text(
        f'<?xml version="1.0"?>\n<scenario name="aka">{REGISTER.format(unasked)}'
        f'<recv response="401" auth="true"/>{REGISTER.format(answer)}'
        f'<recv response="{status}"/></scenario>'
    )
    command = [needs.program("sipp"), f"127.0.0.1:{core.sip_port}", "-sf", "aka.xml", "-nostdin"]
    command += ["-i", "127.0.0.1", "-p", str(free_port()), "-m", str(times), "-r", "200", "-l", "1"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=TIMEOUT)


@pytest.fixture
def trusted(core, tmp_path):
    path = tmp_path / "core.pem"
    path.write_bytes(core.http("GET", "/certificate.pem").body)
    return path


def test_sipp_registers_with_aka(core, tmp_path):
    keys = ("--k", K.encode().hex(), "--op", OP.encode().hex())
    core.cli("subscriber", "add", "erin", "--private-identity", IMPI, *keys)
    # One RES in 32 would have a zero byte, so 200 registrations would meet one.
    run = sipp_registers(core, tmp_path, K, 200, times=200)
    assert run.returncode == 0, run.stdout + run.stderr
    until(lambda: "REGISTER 001010000000001: registered (UDP" in core.log, "its line in the log")
    (device,) = core.api("GET", "/api/registrations")["registrations"]
    assert (device["user"], device["kind"]) == ("erin", "ims")
    run = sipp_registers(core, tmp_path, K.upper(), 403, times=1)
    assert "MAC != eXpectedMAC" in run.stderr


def test_baresip_and_linphone_call_over_tls_having_verified_the_core(core, softphone, trusted):
    alice = softphone(Baresip, "alice", "tls", ca=trusted)
    by_address = ["[sip]", "verify_server_cn=0"]  # Linphone finds only names in a certificate
    bob = softphone(Linphone, "bob", "tls", ca=trusted, config=by_address)
    carol = softphone(Baresip, "carol", "udp")
    until(lambda: core.log.count("registered (TLS") == 2, "both to be logged as on TLS")
    for caller, callee in ((alice, bob), (carol, alice)):
        caller.connects(callee)
        caller.assert_talks_with(callee)
        callee.hangup()
        caller.wait_closed()
        callee.wait_closed()


def test_openssl_verifies_the_certificate_on_both_ports(core, trusted):
    context = ssl.create_default_context(cafile=trusted)
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    context.set_alpn_protocols(["h2", "sip/2"])
    asked = {core.sip_port: request(), core.http_port: b"GET /healthz HTTP/1.0\r\n\r\n"}
    for port, data in asked.items():
        plain = socket.create_connection(("127.0.0.1", port), TIMEOUT)
        with context.wrap_socket(plain, server_hostname="ims.test") as secure:
            secure.sendall(data)
            assert secure.recv(4096).split()[1] == b"200"


def test_a_client_that_never_reads_is_dropped(core):
    big = request(Via="SIP/2.0/TCP 127.0.0.1;branch=z9hG4bK1;pad=" + "x" * 60_000)
    with socket.create_connection(core.address, TIMEOUT) as deaf, pytest.raises(ConnectionError):
        for _ in range(1000):
            deaf.sendall(big)
    until(lambda: "it does not read what it is sent" in core.log, "the log to say why")


def test_a_core_on_all_addresses_joins_ipv4_and_ipv6(namespace, tmp_path):
    with CoreProcess(tmp_path, "--allow-demo-passwords", bind="::") as core:
        with closing(LiveStage()) as stage:
            for transport in ("udp", "tcp"):
                alice, bob = (
                    ScriptedPhone(
                        stage, user, (host, core.sip_port), host=host, transport=transport
                    )
                    for user, host in (("alice", "127.0.0.1"), ("bob", "::1"))
                )
                alice.patience = bob.patience = TIMEOUT
                assert "127.0.0.1" in alice.register().get("Service-Route")
                assert "[::1]" in bob.register().get("Service-Route")
                alice.connects(bob)[1].hang_up()
                assert alice.expect("BYE").via.host == "127.0.0.1"
                for phone in (alice, bob):
                    phone.unregister()
                    phone.close()
        assert "::ffff:" not in core.log
