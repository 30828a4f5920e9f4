import hashlib

import pytest

from imscore.profile.subscriber import Subscriber
from imscore.sip import Uri
from imscore.store import Conflict, SubscriberError
from imscore.store import subscribers as module
from tests.support.stores import OP, OPC, K, opened

SIMSERVS = b'<simservs xmlns="http://uri.etsi.org/ngn/params/xml/simservs/xcap"/>'


@pytest.fixture
def store():
    with opened() as store:
        yield store


@pytest.fixture
def subscribers(store):
    return store.subscribers


def finds(subscribers, uri):
    found = subscribers.find(Uri.parse(uri))
    return found and found.user


def test_the_demo_subscribers(store, subscribers):
    assert [(each.user, each.number, each.is_virtual) for each in subscribers.all()] == [
        ("alice", "+12025550101", False),
        ("bob", "+12025550102", False),
        ("carol", "+12025550103", False),
        ("dave", "+12025550104", False),
        ("sales", "+12025550100", True),
    ]
    assert subscribers.login("sales") is None

    def links(user):
        element = subscribers.get(user).simservs.element("multi-identity")
        return [(child.tag.partition("}")[2], child.text) for child in element]

    assert links("alice") == links("bob") == [("Shared-identity", "sip:sales@ims.test")]
    assert links("sales") == [("Delegated-user", f"sip:{u}@ims.test") for u in ("alice", "bob")]


def test_a_demo_password_counts_until_it_is_changed(store, subscribers):
    subscribers.put("alice", {"password": "another"})
    subscribers.remove("bob")
    subscribers.put("carol", {"password": None})
    assert store.demo_passwords() == {"dave": "secret"}


@pytest.mark.parametrize("login", ["alice", "alice@ims.test", "sip:alice@ims.test"])
def test_one_hash_for_each_login_form_and_algorithm(subscribers, login):
    a1 = f"{login}:ims.test:secret".encode()
    assert subscribers.login(login).secrets == {
        "MD5": hashlib.md5(a1).hexdigest(),
        "SHA-256": hashlib.sha256(a1).hexdigest(),
    }


def test_no_password_reaches_the_file_and_only_its_owner_reads_it(tmp_path):
    with opened(tmp_path / "a.db") as store:
        store.subscribers.put("erin", {"password": "correct horse", "aka": {"k": K, "opc": OPC}})
        shown = f"{store.subscribers.login('erin')} {store.subscribers.describe('erin')}"
        assert K not in shown and "\\x" not in shown.replace("\\x80\\x00", "")
        for file in tmp_path.iterdir():
            assert b"correct horse" not in file.read_bytes()
            assert file.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("uri", "user"),
    [
        ("sip:alice@ims.test", "alice"),
        ("tel:+1-202-555-0101", "alice"),
        ("sip:+12025550101@ims.test", "alice"),
        ("sip:+12025550101@ims.test;user=phone", "alice"),
        ("sip:alice@other.test", None),
        ("sip:%ff@ims.test", None),
        ("login:alice", None),
    ],
)
def test_find(subscribers, uri, user):
    assert finds(subscribers, uri) == user


def test_lookups_and_misses_are_served_from_memory(store, subscribers, monkeypatch):
    def look():
        alice = subscribers.get("alice")
        assert (
            alice is subscribers.find(alice.identities[1]) is subscribers.login("alice").subscriber
        )
        assert subscribers.get("nobody") is None
        return alice.simservs, alice.criteria

    first = look()
    monkeypatch.setattr(store.database, "query", None)
    assert look() == first


def test_remembered_misses_are_bounded(subscribers, monkeypatch):
    monkeypatch.setattr(module, "MAX_MISSES", 10)
    for n in range(35):
        assert subscribers.get(f"stranger{n}") is None
    assert len(subscribers._misses) <= 10


def test_users_on_the_defaults_share_one_parsed_object(subscribers):
    carol, dave = subscribers.get("carol"), subscribers.get("dave")
    assert carol.simservs is dave.simservs and carol.criteria is dave.criteria


def test_the_default_criteria_name_the_home_domain():
    with opened(domain="Lab.Example") as store:
        servers = {str(each.server) for each in store.subscribers.get("alice").criteria}
    assert "sip:cdiv.as.lab.example" in servers


def test_fields_that_are_left_out_stay_and_null_resets(subscribers):
    assert finds(subscribers, "sip:ally@ims.test") is None
    assert not subscribers.put("alice", {"aliases": ["ally"], "options": {"psap": True}})
    assert (
        finds(subscribers, "sip:ally@ims.test") == finds(subscribers, "tel:+12025550101") == "alice"
    )
    subscribers.put("alice", {"number": None, "aliases": None})
    assert finds(subscribers, "sip:ally@ims.test") is finds(subscribers, "tel:+12025550101") is None
    assert subscribers.get("alice").options == {"psap": True}
    assert subscribers.login("alice").secrets


def test_a_description_can_be_put_back(subscribers):
    fields = {"password": "p", "aliases": ["e"], "aka": {"k": K, "opc": OPC}, "number": "+44 20"}
    assert subscribers.put("erin", fields | {"options": {"cdiv": {"indication_timer": 5}}})
    before = subscribers.export_csv()
    subscribers.put("erin", subscribers.describe("erin"))
    assert subscribers.export_csv() == before


@pytest.mark.parametrize(
    ("user", "fields", "sentence"),
    [
        ("a b", {}, "user name"),
        ("erin@ims.test", {}, "without the domain"),
        ("erin\n", {}, "user name"),
        ("erin", [], "is an object"),
        ("erin", {"pasword": "x"}, "did you mean password?"),
        ("erin", {"password": ""}, "1 to 256"),
        ("erin", {"password": 1234}, "is text"),
        ("erin", {"password": "\ud800"}, "control character"),
        ("erin", {"number": 12025550105}, "is text"),
        ("erin", {"number": "12025550105"}, "spreadsheet"),
        ("erin", {"number": "+1\r\nX: y"}, "up to 15 digits"),
        ("erin", {"aliases": "ally"}, "is a list"),
        ("erin", {"aliases": ["sip:a@b;x=y"]}, "the alias"),
        ("erin", {"aliases": ["http://a"]}, "the alias"),
        ("erin", {"aliases": [""]}, "the alias"),
        ("erin", {"aliases": [f"a{n}" for n in range(33)]}, "32 aliases"),
        ("erin", {"profile": "sip"}, "auto, ims, softphone"),
        ("erin", {"options": {"pspa": True}}, "did you mean psap?"),
        ("erin", {"options": {"psap": "yes"}}, "psap must be true or false"),
        ("erin", {"options": {"cdiv.indication_timer": -1}}, "from 0 to 3600"),
        ("erin", {"aka": {"k": K}}, "either op or opc"),
        ("erin", {"aka": {"k": K, "op": OP, "opc": OPC}}, "either op or opc"),
        ("erin", {"aka": {"k": K[:-1], "op": OP}}, "k must be 32 hexadecimal digits"),
        ("erin", {"aka": {"k": K, "opc": OPC, "sqn": 2**48}}, "sqn must be"),
        ("erin", {"private_identity": "a b"}, "name@realm"),
        ("alice", {"private_identity": "001010000000001"}, "give the password again"),
    ],
)
def test_bad_fields_are_refused_and_change_nothing(subscribers, user, fields, sentence):
    before = subscribers.export_csv()
    with pytest.raises(SubscriberError) as raised:
        subscribers.put(user, fields)
    assert sentence in str(raised.value)
    assert K[:16] not in str(raised.value)
    assert subscribers.export_csv() == before


@pytest.mark.parametrize(
    "fields",
    [
        {"number": "+1 (202) 555-0101"},
        {"aliases": ["alice"]},
        {"aliases": ["sip:+12025550101@ims.test;user=phone"]},
        {"private_identity": "alice@ims.test", "password": "x"},
    ],
)
def test_nobody_takes_another_subscribers_identity(subscribers, fields):
    with pytest.raises(Conflict, match="already belongs to alice"):
        subscribers.put("bob", fields)
    assert finds(subscribers, "tel:+12025550102") == "bob"


def test_aka_keys_and_an_imsi(subscribers):
    impi = "001010000000001@ims.mnc001.mcc001.3gppnetwork.org"
    subscribers.put("sim", {"private_identity": impi, "aka": {"k": K, "op": OP, "amf": "B9B9"}})
    login = subscribers.login(impi)
    assert (login.subscriber.user, login.secrets) == ("sim", {})
    assert (login.aka.k.hex(), login.aka.opc.hex(), login.aka.amf.hex()) == (K, OPC, "b9b9")
    assert finds(subscribers, f"sip:{impi}") is None


def test_a_sequence_number_is_never_used_twice(tmp_path):
    aka = {"k": K, "opc": OPC}
    with opened(tmp_path / "a.db") as store:
        store.subscribers.put("sim", {"aka": aka})
        stale = store.subscribers.export_csv().encode()
        used = [store.subscribers.next_sqn("sim"), store.subscribers.next_sqn("sim")]
    with opened(tmp_path / "a.db") as store:
        store.subscribers.import_csv(stale)
        store.subscribers.put("sim", {"aka": aka})
        used.append(store.subscribers.next_sqn("sim"))
        assert used == [32, 64, 96]
        store.subscribers.resync("sim", 0xFF9BB4D0B607)
        assert store.subscribers.next_sqn("sim") == 0xFF9BB4D0B627


def test_who_is_without_credentials(subscribers):
    subscribers.put("sim", {"aka": {"k": K, "opc": OPC}})
    subscribers.put("007", {"password": "x"})
    asked = ["alice", "sales", "sim", "nobody", "007", "7"]
    assert subscribers.without_credentials(asked) == ["sales", "nobody", "7"]


def test_removal_takes_the_documents_along(store, subscribers):
    assert store.documents.get("alice", "simservs")
    assert subscribers.remove("alice") and not subscribers.remove("alice")
    assert subscribers.login("sip:alice@ims.test") is None
    with pytest.raises(SubscriberError, match="no subscriber"):
        store.documents.put("alice", "simservs", SIMSERVS)
    subscribers.put("alice", {})
    assert store.documents.get("alice", "simservs") is None


def test_a_document_applies_until_it_is_deleted(store, subscribers):
    default = subscribers.get("carol").simservs
    store.documents.put("carol", "simservs", SIMSERVS)
    assert subscribers.find(Uri.parse("tel:+12025550103")).simservs.data == SIMSERVS
    assert store.documents.delete("carol", "simservs")
    assert subscribers.find(Uri.parse("tel:+12025550103")).simservs is default


def test_a_provided_subscriber_lives_in_memory_only(store, subscribers):
    before = subscribers.export_csv()
    assert subscribers.get("echo") is None
    subscribers.provide(Subscriber("echo", "ims.test", "100"), password="x")
    assert finds(subscribers, "sip:100@ims.test") == subscribers.login("echo").subscriber.user
    assert subscribers.get("echo").simservs.data != SIMSERVS
    store.documents.put("echo", "simservs", SIMSERVS)
    assert subscribers.get("echo").simservs.data == SIMSERVS
    assert subscribers.export_csv() == before
    subscribers.withdraw("echo")
    assert finds(subscribers, "sip:100@ims.test") is store.documents.get("echo", "simservs") is None


def test_a_stored_subscriber_wins_over_a_provided_one(subscribers):
    subscribers.provide(Subscriber("echo", "ims.test", "100"), password="x")
    subscribers.provide(Subscriber("tone", "ims.test", "101"), password="x")
    assert finds(subscribers, "tel:101") == "tone"
    subscribers.put("echo", {"number": "101"})
    assert subscribers.login("echo") is finds(subscribers, "tel:100") is None
    assert finds(subscribers, "tel:101") == "echo"
    subscribers.remove("echo")
    assert finds(subscribers, "tel:100") == "echo"
