import pytest

from imscore.profile.subscriber import Subscriber
from imscore.settings import Option
from imscore.sip import Uri

ALICE = Subscriber("alice", "ims.test", "+12025550101", aliases=("ally", "tel:+442079460000", "71"))


def test_the_implicit_set_starts_with_the_default_identity():
    assert [str(uri) for uri in ALICE.identities] == [
        "sip:alice@ims.test",
        "tel:+12025550101",
        "sip:+12025550101@ims.test;user=phone",
        "sip:ally@ims.test",
        "tel:+442079460000",
        "sip:+442079460000@ims.test;user=phone",
        "tel:71;phone-context=ims.test",
        "sip:71@ims.test",
    ]


@pytest.mark.parametrize(
    ("uri", "asserted"),
    [
        ("sip:alice@IMS.test;gr=1", "sip:alice@ims.test tel:+12025550101"),
        ("tel:+1-202-555-0101", "sip:alice@ims.test tel:+12025550101"),
        ("sip:+12025550101@ims.test", "sip:+12025550101@ims.test;user=phone tel:+12025550101"),
        ("sip:ally@ims.test", "sip:ally@ims.test"),
        ("tel:+442079460000", "sip:+442079460000@ims.test;user=phone tel:+442079460000"),
    ],
)
def test_an_alias_is_asserted_without_giving_the_main_identity_away(uri, asserted):
    assert ALICE.owns(Uri.parse(uri))
    assert " ".join(map(str, ALICE.asserted(Uri.parse(uri)))) == asserted


@pytest.mark.parametrize("uri", ["sip:bob@ims.test", "sip:alice@other.test", "tel:+12025550102"])
def test_another_identity_is_never_asserted(uri):
    assert not ALICE.owns(Uri.parse(uri))
    assert ALICE.asserted(Uri.parse(uri)) == ALICE.asserted(ALICE.uri)


def test_an_option_has_its_default_until_it_is_set():
    allowed = Option("ect.allowed", True, "")
    assert ALICE.option(allowed) is True
    assert Subscriber("bob", "ims.test", options={"ect.allowed": False}).option(allowed) is False
