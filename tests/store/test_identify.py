"""The forms in which an operator may name a subscriber."""

import pytest

from tests.support.stores import opened


@pytest.fixture(scope="module")
def subscribers():
    with opened(":memory:") as store:
        store.subscribers.put("alice", {"aliases": ["al", "201", "sip:a.smith@corp.test"]})
        yield store.subscribers


@pytest.mark.parametrize(
    "typed",
    [
        *("alice", " alice ", "alice@ims.test", "alice@IMS.test:5060", "sip:alice@ims.test"),
        *("+12025550101", "+1 (202) 555-0101", "tel:+1-202-555-0101", "+12025550101@ims.test"),
        *("al", "201", "a.smith@corp.test"),
    ],
)
def test_each_identity_names_its_owner(subscribers, typed):
    assert subscribers.identify(typed).user == "alice"


@pytest.mark.parametrize(
    "typed", ["", "erin", "alice@other.test", "ali ce", "sip:", "@", "ims.test", "é", "\udcff"]
)
def test_anything_else_names_nobody(subscribers, typed):
    assert subscribers.identify(typed) is None
