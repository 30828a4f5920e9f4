"""IMS-AKA (RFC 3310, TS 24.229 5.4.1.2)."""

from base64 import b64decode, b64encode
from itertools import count

import pytest

from imscore.cscf.edge.aka import MAX_CHALLENGES
from imscore.sip import Address, Request, Uri, aka, digest
from imscore.sip.milenage import Milenage

# Test set 1 of TS 35.208
K, OP = "465b5ce8b199b49faa5f0a2ee238a6bc", "cdc202d5123e20f62b6d676ac72cb318"
OPC = "cd63cb71954a9f4e48a5994e37a02baf"
IMPI = "001010000000001@ims.test"
UNASKED = f'Digest username="{IMPI}", realm="ims.test", uri="sip:ims.test", nonce="", response=""'


class Handset:
    """A phone with a SIM, which checks the network as TS 33.102 6.3.3 says."""

    def __init__(self, world, k=K):
        self.phone = world.phone("erin", register=False, password=None)
        self.k, self.sqn, self._cseq = bytes.fromhex(k), 0, count(1)

    def send(self, credentials=UNASKED, **headers):
        request = Request.new("REGISTER", Address(self.phone.uri), Uri.sip("", "ims.test"))
        fields = {"To": Address(self.phone.uri), "Contact": Address(self.phone.location)}
        fields |= {"Call-ID": "one", "CSeq": f"{next(self._cseq)} REGISTER"}
        sent = self.phone.sends_request(
            request.with_headers(fields | {"Authorization": credentials} | headers)
        )
        self.phone.drain()
        return sent.final

    def answer(self, response, method="REGISTER"):
        challenge = response.get("WWW-Authenticate") or response.get("Proxy-Authenticate")
        nonce = b64decode(digest.parse_digest(challenge)["nonce"])
        sim = Milenage(self.k, bytes.fromhex(OPC), nonce[:16])
        out = sim.outputs()
        sqn = int.from_bytes(nonce[16:22]) ^ int.from_bytes(out.ak)
        is_genuine = sim.macs(sqn, nonce[22:24])[0] == nonce[24:]
        assert is_genuine == (self.k.hex() == K)
        if sqn > self.sqn:
            self.sqn = sqn
            return digest.answer(challenge, IMPI, out.res, method, "sip:ims.test")
        hidden = (self.sqn ^ int.from_bytes(out.resync_ak)).to_bytes(6)
        auts = b64encode(hidden + sim.macs(self.sqn, bytes(2))[1]).decode()
        return digest.answer(challenge, IMPI, "", method, "sip:ims.test") + f', auts="{auts}"'

    def register(self, **headers):
        return self.send(self.answer(self.send(**headers)), **headers)


@pytest.fixture
def erin(world):
    fields = {"private_identity": IMPI, "number": "+12025550105", "aka": {"k": K, "op": OP}}
    assert world.api("PUT", "/api/subscribers/erin", fields).status == 201
    return Handset(world)


def algorithms(response):
    return [digest.parse_digest(line)["algorithm"] for line in response.lines("WWW-Authenticate")]


def test_the_published_vector_is_the_challenge_and_its_res_the_password(world, erin, monkeypatch):
    rand = bytes.fromhex("23553cbe9637a89d218ae64dae47bf35")
    monkeypatch.setattr(aka, "urandom", lambda size: rand)
    world.subscriber("erin", aka={"amf": "b9b9", "sqn": 0xFF9BB4D0B607 - 32})
    challenge = erin.send().get("WWW-Authenticate")
    fields = digest.parse_digest(challenge)
    assert b64decode(fields.pop("nonce")) == rand + bytes.fromhex(
        "55f328b43577b9b94a9ffac354dfafb3"
    )
    assert fields == {"realm": "ims.test", "algorithm": "AKAv1-MD5", "qop": "auth"}
    res = bytes.fromhex("a54211d5e3ba50bf")
    assert erin.send(digest.answer(challenge, IMPI, res, "REGISTER", "sip:ims.test")).status == 200


def test_an_aka_device_is_an_ims_device_and_can_be_called(world, erin, alice):
    assert erin.register().status == 200
    assert [device.kind for device in world.cscf.registrations.of("erin")] == ["ims"]
    alice.connects(erin.phone, dialling="+12025550105")


def test_the_identity_made_from_the_imsi_registers_the_set_but_is_not_in_it(erin, alice):
    temporary = f"<sip:{IMPI}>"
    accepted = erin.register(To=temporary, From=f"{temporary};tag=1")
    assert accepted.values("P-Associated-URI")[0] == "<sip:erin@ims.test>"
    assert IMPI not in accepted.get("P-Associated-URI")
    erin.phone.calls(alice, headers={"From": temporary})
    erin.phone.expect(403)
    assert erin.register(To="<sip:alice@ims.test>").status == 403


def test_a_sim_that_is_ahead_resynchronises(world, erin):
    erin.sqn = 0x123456789A00
    with_auts = erin.answer(erin.send())
    assert "auts=" in with_auts
    again = erin.send(with_auts)
    assert again.status == 401 and not world.cscf.registrations.of("erin")
    assert erin.send(erin.answer(again)).status == 200
    assert erin.sqn == 0x123456789A20


def test_a_forged_or_replayed_auts_moves_nothing(world, erin):
    erin.sqn = 3200
    with_auts = erin.answer(erin.send())
    erin.send(erin.answer(erin.send(with_auts)))
    assert erin.send(erin.answer(erin.send(with_auts))).status == 200
    forged = erin.answer(erin.send()) + f', auts="{b64encode(bytes(14)).decode()}"'
    assert erin.send(forged).status == 403
    assert world.store.subscribers.describe("erin")["aka"]["sqn"] == erin.sqn == 3296


def test_the_sequence_number_goes_on_after_a_restart(world, erin):
    erin.register()
    world.restart()
    assert erin.register().status == 200
    assert erin.sqn == 64


def test_another_key_and_a_password_are_refused(world, erin):
    assert Handset(world, k="00" * 16).register().status == 403
    asked = 'Digest realm="ims.test", nonce="1"'
    refused = erin.send(digest.answer(asked, IMPI, "secret", "REGISTER", "sip:ims.test"))
    assert refused.status == 403 and "AKA" in refused.get("Warning")


def test_a_vector_serves_once_so_a_refresh_with_it_is_challenged(erin):
    credentials = erin.answer(erin.send())
    assert erin.send(credentials).status == 200
    again = erin.send(credentials)
    assert erin.send(erin.answer(again)).status == 200


def test_a_vector_expires(world, erin):
    early, late = erin.answer(erin.send()), erin.answer(erin.send())
    world.advance(299.9)
    assert erin.send(early).status == 200
    world.advance(0.1)
    assert erin.send(late).status == 401


def test_unanswered_challenges_are_limited(world, erin):
    oldest, *_, newest = (erin.send() for _ in range(MAX_CHALLENGES))
    assert erin.send().status == 503
    world.advance(1)
    assert erin.send().status == 401
    assert erin.send(erin.answer(oldest)).status == 401
    assert erin.send(erin.answer(newest)).status == 200


@pytest.mark.parametrize(
    ("password", "headers", "algorithm"),
    [
        (None, {"Authorization": None}, "AKAv1-MD5"),
        (None, {"Authorization": None, "To": "<sip:erin@127.0.0.1:5060>"}, "AKAv1-MD5"),
        (None, {"Authorization": None, "To": f"<sip:{IMPI}>"}, "AKAv1-MD5"),
        ("secret", {}, "AKAv1-MD5"),
        ("secret", {"Authorization": None, "Security-Client": "ipsec-3gpp"}, "AKAv1-MD5"),
        ("secret", {"Authorization": None}, "MD5"),
        ("secret", {"Authorization": UNASKED + ", algorithm=MD5"}, "MD5"),
        (None, {"Authorization": UNASKED.replace(IMPI, "alice")}, "MD5"),
    ],
)
def test_one_kind_of_challenge_is_chosen(world, erin, password, headers, algorithm):
    world.subscriber("erin", password=password)
    assert algorithms(erin.send(**headers)) == [algorithm]


def test_a_password_beside_the_sim_still_makes_a_softphone(world, erin):
    world.subscriber("erin", password="secret")
    world.phone("erin")
    assert [device.kind for device in world.cscf.registrations.of("erin")] == ["softphone"]


def test_a_request_off_the_registered_flow_is_challenged_with_aka(erin, alice):
    erin.phone.texts(alice, "hi")
    proof = erin.answer(erin.phone.expect(407), "MESSAGE")
    erin.phone.sends("MESSAGE", alice, body="hi", headers={"Proxy-Authorization": proof})
    alice.expect("MESSAGE")
    erin.phone.expect(200)


@pytest.mark.parametrize("header", ["Require", "Proxy-Require"])
def test_a_client_that_requires_sec_agree_is_told_that_there_is_no_ipsec(erin, header):
    offer = {"Security-Client": "ipsec-3gpp;alg=hmac-sha-1-96", "Supported": "sec-agree"}
    refused = erin.send(**offer, **{header: "sec-agree"})
    assert (refused.status, refused.get("Unsupported")) == (420, "sec-agree")
    assert "IPsec" in refused.get("Warning")
    assert erin.register(**offer).status == 200


def test_a_challenge_for_a_sim_that_was_replaced_serves_no_more(world, erin):
    credentials = erin.answer(erin.send())
    world.subscriber("erin", aka={"k": "11" * 16, "op": OP})
    assert erin.send(credentials).status == 401


def test_a_sim_that_rejects_the_network_is_told_of_its_keys(erin):
    nonce = digest.parse_digest(erin.send().get("WWW-Authenticate"))["nonce"]
    refused = erin.send(UNASKED.replace('nonce=""', f'nonce="{nonce}"'))
    assert refused.status == 403 and "K or OP" in refused.get("Warning")
