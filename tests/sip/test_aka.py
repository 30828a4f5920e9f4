"""Milenage and AKA against test set 1 of TS 35.208."""

from base64 import b64decode, b64encode

import pytest

from imscore.sip import aka
from imscore.sip.milenage import Milenage, derive_opc
from imscore.store.account import Aka

K = bytes.fromhex("465b5ce8b199b49faa5f0a2ee238a6bc")
OP = bytes.fromhex("cdc202d5123e20f62b6d676ac72cb318")
OPC = bytes.fromhex("cd63cb71954a9f4e48a5994e37a02baf")
RAND = bytes.fromhex("23553cbe9637a89d218ae64dae47bf35")
SQN = 0xFF9BB4D0B607
KEYS = Aka(K, OPC, bytes.fromhex("b9b9"))


def auts(sqn=SQN, amf=b"\0\0"):
    _, mac = Milenage(K, OPC, RAND).macs(sqn, amf)
    return b64encode((sqn ^ 0x451E8BECA43B).to_bytes(6) + mac).decode()


def test_opc_is_derived_from_op():
    assert derive_opc(K, OP) == OPC


def test_every_function_gives_the_published_value():
    sim = Milenage(K, OPC, RAND)
    assert [mac.hex() for mac in sim.macs(SQN, KEYS.amf)] == [
        "4a9ffac354dfafb3",
        "01cfaf9ec4e871e9",
    ]
    assert [value.hex() for value in sim.outputs()] == [
        "a54211d5e3ba50bf",
        "b40ba9a3c58b2a05bbf0d987b21bf8cb",
        "f769bcd751044604127672711c6d3441",
        "aa689c648370",
        "451e8beca43b",
    ]


def test_the_nonce_is_rand_and_autn_in_base64():
    vector = aka.vector(KEYS, SQN, RAND)
    assert b64decode(vector.nonce) == RAND + bytes.fromhex("55f328b43577b9b94a9ffac354dfafb3")
    assert vector.xres.hex() == "a54211d5e3ba50bf"
    assert aka.is_nonce(vector.nonce)


def test_a_rand_whose_res_holds_a_zero_byte_is_passed_over(monkeypatch):
    rands = (n.to_bytes(16) for n in range(1000))
    unlucky = next(rand for rand in rands if 0 in aka.vector(KEYS, SQN, rand).xres)
    drawn = [RAND, unlucky]
    monkeypatch.setattr(aka, "urandom", lambda size: drawn.pop())
    assert aka.fresh_vector(KEYS, SQN).rand == RAND


@pytest.mark.parametrize("sqn", [0, 32, SQN, 2**48 - 1])
def test_auts_gives_the_sequence_number_of_the_sim(sqn):
    assert aka.sqn_of_sim(KEYS, RAND, auts(sqn)) == sqn


@pytest.mark.parametrize(
    "given", [auts(amf=KEYS.amf), auts()[:-4], "A" + auts()[1:], auts() + "AAAA", "", "é", "!"]
)
def test_an_auts_that_the_sim_did_not_make_is_refused(given):
    assert aka.sqn_of_sim(KEYS, RAND, given) is None
