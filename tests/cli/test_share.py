from contextlib import closing

import pytest
from click.testing import CliRunner

from imscore.cli import main
from imscore.profile.sharing import MAX_GRANTS, sharing_of
from imscore.store import Store

SALES, CAROL, DAVE = (f"sip:{user}@ims.test" for user in ("sales", "carol", "dave"))
DEMO = ["sip:alice@ims.test", "sip:bob@ims.test"]


@pytest.fixture
def store(tmp_path):
    with closing(Store.open(tmp_path / "imscore.db")) as store:
        yield store


@pytest.fixture
def run(store, tmp_path):
    return lambda *words: CliRunner().invoke(main, ["--db", str(tmp_path / "imscore.db"), *words])


def sides(store, user):
    """The user's shared identities and delegated users."""
    store.refresh()
    return [[str(each.uri) for each in side] for side in sharing_of(store.subscribers.get(user))]


def test_both_sides_are_written_once_and_removed(run, store):
    assert "*71*" in run("share", "sales", "carol", "+1 202 555 0104").output
    assert "already" in run("share", "+12025550100", "carol@ims.test").output
    assert sides(store, "sales") == [[], [*DEMO, CAROL, DAVE]]
    assert sides(store, "carol") == [[SALES], []]

    assert "no longer" in run("unshare", "tel:+12025550100", "carol").output
    assert "was not" in run("unshare", "sales", "carol").output
    assert sides(store, "sales") == [[], [*DEMO, DAVE]]
    assert b"multi-identity" not in store.subscribers.get("carol").simservs.data


def test_shared_identities_come_before_delegates_as_the_schema_has_it(run, store):
    run("share", "carol", "dave")
    run("share", "sales", "carol")
    assert "*72*" in run("share", "dave", "carol").output
    service = store.subscribers.get("carol").simservs.element("multi-identity")
    assert [each.text for each in service] == [SALES, DAVE, DAVE]


def test_a_delegate_stays_while_they_have_another_identity_of_the_owner(run, store):
    store.subscribers.put("sales", {"aliases": ["support"]})
    run("share", "support", "alice")
    run("unshare", "sales", "alice")
    assert (sides(store, "alice")[0], sides(store, "sales")[1]) == (["sip:support@ims.test"], DEMO)
    run("unshare", "support", "alice")
    assert sides(store, "sales")[1] == DEMO[1:]


def test_a_party_in_another_network_or_one_that_is_gone(run, store):
    assert "in its network too" in run("share", "sip:desk@other.test", "carol").output
    assert sides(store, "carol") == [["sip:desk@other.test"], []]
    store.subscribers.remove("bob")
    assert "no longer" in run("unshare", "sales", "bob").output
    assert sides(store, "sales")[1] == DEMO[:1]


@pytest.mark.parametrize(
    ("words", "why"),
    [
        (["sales", "carol", "nobody"], "there is no subscriber 'nobody'"),
        (["carol", "+12025550103"], "already an identity of carol"),
        (["sip:a@other.test", "+4420"], "neither"),
        (["<sales>", "carol"], "there is no subscriber '<sales>'"),
        (["the sales", "carol"], "is no user name"),
        (["carol@ims.test:5060", "carol"], "already an identity of carol"),
        (["http://sales", "carol"], "is no user name"),
        (["carol", *(f"+44{n}" for n in range(MAX_GRANTS + 1))], "32 times at most"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(run, store, words, why):
    result = run("share", *words)
    assert result.exit_code == 1 and why in result.output
    assert (sides(store, "carol"), sides(store, "sales")) == ([[], []], [[], DEMO])
