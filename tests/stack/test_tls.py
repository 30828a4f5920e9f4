"""Certificates, made and given, and TLS towards servers."""

import stat
from datetime import timedelta

import pytest
from cryptography.hazmat.primitives import serialization as pem
from twisted.internet.protocol import Factory, Protocol

from imscore.settings import SettingError
from imscore.sip.parser import parse
from imscore.stack import certificate
from imscore.stack.settings import SipSettings, TlsSettings
from imscore.stack.tls import Tls
from tests.support.wire import Tcp, request

MESSAGE = parse(request("MESSAGE")).without("Via")


def key_pem(identity, protection=None):
    protection = protection or pem.NoEncryption()
    return identity.key.private_bytes(pem.Encoding.PEM, pem.PrivateFormat.PKCS8, protection)


@pytest.fixture
def secure(network, make_element, tmp_path, monkeypatch):
    """Makes an element that has TLS. Files are in the current folder."""
    monkeypatch.chdir(tmp_path)

    def make(port=5060, advertise="", database="core.db", **settings):
        tls = Tls(network, TlsSettings(**settings), "ims.test", database)
        return make_element(port=port, tls=tls, advertise=advertise)

    return make


@pytest.fixture
def given(tmp_path):
    identity, other = certificate.self_signed(["127.0.0.1"]), certificate.self_signed(["other"])
    files = {
        "cert": identity.public_pem,
        "key": key_pem(identity),
        "both": key_pem(identity) + other.public_pem + identity.public_pem,
        "notepad": (identity.public_pem + key_pem(identity))
        .decode()
        .replace("\n", "\r\n")
        .encode("utf-16"),
        "locked": key_pem(identity, pem.BestAvailableEncryption(b"secret")),
        "other": key_pem(other),
        "der": identity.chain[0].public_bytes(pem.Encoding.DER),
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    return identity.public_pem


def shown(element):
    return element.endpoint.transports.tls.identity.public_pem


def takes_tls(element, trust, port=None):
    Tcp(element.network, ("127.0.0.1", port or element.address[1]), trust).send(request())
    return [each.flow.transport for each in element.requests] == ["tls"]


def test_a_certificate_is_made_on_first_use_and_kept(secure, tmp_path):
    first = secure()
    first.party("tcp").send(request())
    assert list(tmp_path.iterdir()) == []
    trust = shown(first)
    assert b"PRIVATE" not in trust
    assert stat.S_IMODE((tmp_path / "core.db-tls.pem").stat().st_mode) == 0o600
    assert takes_tls(secure(5070), trust)


def test_it_is_made_anew_when_expired_damaged_or_not_for_the_address(secure, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(certificate, "LIFETIME", timedelta(hours=1))
        made = [shown(secure(1))]
    made += [shown(secure(2)), shown(secure(3, advertise="sip.example"))]
    (tmp_path / "core.db-tls.pem").write_bytes(made[-1][:99])
    assert len({*made, shown(secure(4))}) == 4


def test_tls_works_where_the_certificate_cannot_be_kept(secure):
    element = secure(database="missing/core.db")
    assert takes_tls(element, shown(element))


def test_tls_may_have_a_port_of_its_own(network, make_element):
    element = make_element(tls=Tls(network, TlsSettings(port=5061), "ims.test", ":memory:"))
    assert takes_tls(element, shown(element), 5061)
    assert element.requests[0].flow.local_port == 5061
    assert element.endpoint.is_local("127.0.0.1", 5061)


@pytest.mark.parametrize(("file", "key"), [("cert", "key"), ("both", ""), ("notepad", "")])
def test_a_certificate_may_be_given(secure, given, file, key):
    assert takes_tls(secure(certificate=file, key=key), given)


@pytest.mark.parametrize(
    ("settings", "why"),
    [
        ({"certificate": "gone"}, "tls.certificate: gone cannot be read"),
        ({"certificate": "der"}, "PEM form"),
        ({"certificate": "key"}, "no certificate"),
        ({"certificate": "cert"}, "no private key .* tls.key"),
        ({"certificate": "cert", "key": "locked"}, "passphrase"),
        ({"certificate": "cert", "key": "other"}, "not that of the certificate"),
        ({"key": "key"}, "tls.key needs tls.certificate"),
        ({"trust": "key"}, "tls.trust: key holds no certificate"),
    ],
)
def test_a_file_that_is_of_no_use_is_refused_at_start(secure, given, settings, why):
    with pytest.raises(SettingError, match=why):
        secure(**settings)


@pytest.mark.parametrize(
    ("trust", "host", "status"),
    [("cert", "127.0.0.1", 200), ("cert", "localhost", 503), ("", "127.0.0.1", 503)],
)
def test_a_server_must_be_trusted_and_named_in_its_certificate(secure, given, trust, host, status):
    near, far = secure(trust=trust), secure(5070, certificate="both")
    near.send(MESSAGE, near.endpoint.flow_to("tls", host, 5070))
    if far.requests:
        assert far.requests[0].request.via.transport == "TLS"
        far.respond(200)
    assert near.statuses == [status]


def test_a_connection_verified_for_one_name_serves_no_other(secure, given):
    near, far = secure(trust="cert"), secure(5070, certificate="both")
    for host in ("127.0.0.1", "localhost"):
        near.send(MESSAGE, near.endpoint.flow_to("tls", host, 5070))
    far.respond(200)
    assert near.statuses == [200] and len(far.requests) == 1


def test_whoever_connects_from_a_servers_address_has_not_shown_its_certificate(secure, network):
    near = secure()
    caller = Tcp(network, near.address, shown(near))
    caller.send(request())
    source = near.requests[0].flow
    near.send(MESSAGE, near.endpoint.flow_to("tls", source.host, source.port))
    assert caller.read() == [] and source.alive


def test_a_server_that_never_shakes_hands_is_given_up(secure, given, network):
    near = secure(trust="cert")
    silent = network.listenTCP(5070, Factory.forProtocol(Protocol), interface="127.0.0.1")
    near.send(MESSAGE, near.endpoint.flow_to("tls", "127.0.0.1", 5070))
    network.advance(32)
    silent.stopListening()
    far = secure(5070, certificate="both")
    near.send(MESSAGE, near.endpoint.flow_to("tls", "127.0.0.1", 5070))
    network.advance(40)
    assert len(far.requests) == len(near.endpoint.transports.connections) == 1


def test_a_trusted_certificate_with_a_malformed_name_is_not_that_of_every_host(secure, tmp_path):
    odd = certificate.self_signed(["*.0.0.9"])
    (tmp_path / "odd").write_bytes(odd.public_pem + key_pem(odd))
    near, far = secure(trust="odd"), secure(5070, certificate="odd")
    near.send(MESSAGE, near.endpoint.flow_to("tls", "127.0.0.1", 5070))
    assert (near.statuses, far.requests) == ([503], [])


@pytest.mark.parametrize(
    ("text", "expected"),
    [("Sip.Example", ("sip.example", None)), ("0::1", ("::1", None)), ("[::1]:7", ("::1", 7))],
)
def test_the_forms_of_an_advertised_address(text, expected):
    assert SipSettings(advertise=text).advertised == expected


@pytest.mark.parametrize("text", ["sip:host", "host:70000", "two words", "http://host"])
def test_a_malformed_advertised_address_is_refused(text):
    with pytest.raises(SettingError, match="host or host:port"):
        SipSettings(advertise=text)
