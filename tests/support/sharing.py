"""Shared identities in a `World`."""

from lxml import etree

from imscore.appserver.sharing import set_sharing

SALES = "sip:sales@ims.test"
AS_SALES = {"Additional-Identity": f"<{SALES}>"}


def share(world, identity, *users):
    for user in users:
        set_sharing(world.store, identity, user, shared=True)


def add_service(world, user, element):
    """Put an element into a user's simservs, in place of the one of its name."""
    name = element[1:].split(">")[0].split()[0].rstrip("/")
    root = world.store.subscribers.get(user).simservs.root
    kept = [each for each in root if etree.QName(each).localname != name]
    world.simservs(user, *(etree.tostring(each, encoding="unicode") for each in kept), element)


def activate(world, user, element, activated, position=1):
    """Set Activated of the user's Shared-identity or Delegated-user."""

    def amend(root):
        root.findall(f"*/{{*}}{element}")[position - 1].set("Activated", str(activated).lower())

    world.cscf.services.documents.edit(world.store.subscribers.get(user), amend)


def forwarding(target, condition=""):
    return (
        '<communication-diversion active="true"><cp:ruleset><cp:rule id="r">'
        f"<cp:conditions>{condition}</cp:conditions><cp:actions><forward-to>"
        f"<target>sip:{target}@ims.test</target></forward-to></cp:actions>"
        "</cp:rule></cp:ruleset></communication-diversion>"
    )


def barring(direction, condition=""):
    return (
        f'<{direction}-communication-barring active="true"><cp:ruleset><cp:rule id="r">'
        f"<cp:conditions>{condition}</cp:conditions><cp:actions><allow>false</allow></cp:actions>"
        f"</cp:rule></cp:ruleset></{direction}-communication-barring>"
    )


def assert_unnamed(phone, user, number):
    """Nothing that the phone has received names that user."""
    for received in phone.log:
        assert user not in str(received.message).lower()
        assert number not in str(received.message)
