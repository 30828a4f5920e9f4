"""What a user and the operator may write in multi-identity: TS 24.174 4.5.2 and 4.8."""

import re

import pytest

from imscore.profile.sharing import sharing_of
from tests.support.sharing import AS_SALES, SALES, share

ELEMENT = {"Content-Type": "application/xcap-el+xml"}
ATTRIBUTE = {"Content-Type": "application/xcap-att+xml"}
WHOLE = {"Content-Type": "application/vnd.etsi.simservs+xml"}


def url(user, selector=""):
    document = f"/xcap-root/simservs.ngn.etsi.org/users/sip:{user}@ims.test/simservs.xml"
    return f"{document}/~~/simservs/multi-identity{selector}" if selector != "doc" else document


def grants(world, user):
    sharing = sharing_of(world.store.subscribers.get(user))
    return [(str(uri), activated) for uri, activated in sharing.identities + sharing.delegates]


def test_a_user_reads_the_element_and_switches_an_identity(world, alice, carol):
    browser = world.browser("alice")
    assert f">{SALES}</Shared-identity>" in browser.get(url("alice")).text
    activated = url("alice", "/Shared-identity/@Activated")
    assert browser.put(activated, '"false"', ATTRIBUTE).status == 200
    alice.calls(carol, headers=AS_SALES)
    alice.expect(403)
    element = f'<Shared-identity Activated="true">{SALES}</Shared-identity>'
    assert browser.put(url("alice", "/Shared-identity"), element, ELEMENT).status == 200
    alice.connects(carol, headers=AS_SALES)


def test_an_owner_switches_a_delegate_in_a_whole_document(world):
    share(world, "dave", "carol")
    browser = world.browser("dave")
    document = browser.get(url("dave", "doc")).text.replace('Activated="true"', 'Activated="0"')
    assert browser.put(url("dave", "doc"), re.sub(r">\s+<", "><", document), WHOLE).status == 200
    assert grants(world, "dave") == [("sip:carol@ims.test", False)]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (SALES, "sip:dave@ims.test"),
        ("Shared-identity", "Delegated-user"),
        ('Activated="true"', 'Activated="yes"'),
        ('Activated="true"', 'Activated="true" note="x"'),
        ('<multi-identity active="true"', '<multi-identity active="false"'),
        ("</multi-identity>", "<Shared-identity>sip:d@ims.test</Shared-identity></multi-identity>"),
        ("</multi-identity>", "<other/></multi-identity>"),
        ("</multi-identity>", "text</multi-identity>"),
        ("</multi-identity>", "</multi-identity><multi-identity/>"),
        (f'<Shared-identity Activated="true">{SALES}</Shared-identity>', ""),
    ],
)
def test_any_other_change_is_refused(world, old, new):
    browser = world.browser("alice")
    document = browser.get(url("alice", "doc")).text
    assert old in document
    assert browser.put(url("alice", "doc"), document.replace(old, new), WHOLE).status == 409
    assert browser.get(url("alice", "doc")).text == document


@pytest.mark.parametrize("selector", ["", "/Shared-identity"])
def test_a_user_cannot_delete_it(world, selector):
    browser = world.browser("alice")
    before = browser.get(url("alice", "doc")).text
    reply = browser.delete(url("alice", selector))
    assert (reply.status, "constraint-failure" in reply.text) == (409, True)
    assert grants(world, "alice") == [(SALES, True)]
    assert browser.get(url("alice", "doc")).text == before


def test_a_user_cannot_make_it(world):
    element = f"<multi-identity><Shared-identity>{SALES}</Shared-identity></multi-identity>"
    assert world.browser("carol").put(url("carol"), element, ELEMENT).status == 409
    assert grants(world, "carol") == []


def test_it_outlasts_a_document_that_omits_it_or_is_deleted(world):
    browser = world.browser("alice")
    empty = '<simservs xmlns="http://uri.etsi.org/ngn/params/xml/simservs/xcap"/>'
    assert browser.put(url("alice", "doc"), empty, WHOLE).status == 200
    assert grants(world, "alice") == [(SALES, True)]
    assert browser.delete(url("alice", "doc")).status == 200
    assert grants(world, "alice") == [(SALES, True)]


@pytest.mark.parametrize(
    ("content", "why"),
    [
        ("<Shared-identity>sales</Shared-identity>", "must hold a sip or tel URI"),
        ("<Shared-Identity>tel:+1</Shared-Identity>", "cannot hold Shared-Identity"),
        ('<Delegated-user activated="false">tel:+1</Delegated-user>', "only Activated"),
        ("<Delegated-user>tel:+1</Delegated-user>" * 33, "32 times at most"),
    ],
)
def test_the_operators_mistakes_are_named(world, content, why):
    path = "/api/subscribers/carol/simservs"
    element = f"<multi-identity>{content}</multi-identity></simservs>"
    reply = world.api("PUT", path, world.api("GET", path).text.replace("</simservs>", element))
    assert reply.status >= 400 and why in reply.text


def test_the_operator_shares_and_unshares_through_the_admin_api(world, carol, dave):
    path = "/api/subscribers/sales/delegates/carol"
    assert world.api("PUT", path).status < 300
    carol.connects(dave, headers=AS_SALES)
    assert world.api("DELETE", path).status < 300
    assert grants(world, "carol") == []
    assert ("sip:carol@ims.test", True) not in grants(world, "sales")
