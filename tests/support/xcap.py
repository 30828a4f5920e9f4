"""An XCAP server in memory, and what its tests say again and again."""

from urllib.parse import quote

from lxml import etree
from twisted.internet.task import Clock

from imscore.appserver.documents import Documents
from imscore.store import Store
from imscore.web import Logins, Site
from imscore.xcap import Xcap, XcapSettings
from tests.support import needs
from tests.support.web import Browser

SS = "http://uri.etsi.org/ngn/params/xml/simservs/xcap"
CP = "urn:ietf:params:xml:ns:common-policy"
NAMESPACES = {"ss": SS, "cp": CP}

ELEMENT = {"Content-Type": "application/xcap-el+xml"}
ATTRIBUTE = {"Content-Type": "application/xcap-att+xml"}
DOCUMENT = {"Content-Type": "application/vnd.etsi.simservs+xml"}


def url_of(user):
    return f"/xcap-root/simservs.ngn.etsi.org/users/sip:{user}@ims.test/simservs.xml"


URL = url_of("carol")


def node(selector, document=URL, query=f"xmlns(cp={CP})"):
    return f"{document}/~~/{quote(selector, '/:@=*')}" + (f"?{query}" if query else "")


def simservs(*services):
    return f'<simservs xmlns="{SS}" xmlns:cp="{CP}">{"".join(services)}</simservs>'


def diversion(*rules, timer=""):
    rule_set = f"<cp:ruleset>{''.join(rules)}</cp:ruleset>"
    return f'<communication-diversion active="true">{timer}{rule_set}</communication-diversion>'


def rule(id="r", conditions="", target="sip:dave@ims.test", actions=None):
    if actions is None:
        actions = f"<forward-to><target>{target}</target></forward-to>"
    return (
        f'<cp:rule id="{id}"><cp:conditions>{conditions}</cp:conditions>'
        f"<cp:actions>{actions}</cp:actions></cp:rule>"
    )


def find(reply, path):
    """XPath in the document of a reply."""
    assert reply.status == 200, reply.text
    return etree.fromstring(reply.body).xpath(path, namespaces=NAMESPACES)


def conflict(reply):
    """The kind and the phrase of a 409."""
    assert reply.status == 409, reply.text
    assert reply.headers["Content-Type"] == "application/xcap-error+xml"
    root = etree.fromstring(reply.body)
    assert root.tag == "{urn:ietf:params:xml:ns:xcap-error}xcap-error"
    [error] = root
    return etree.QName(error).localname, error.get("phrase")


def schema(*path):
    return etree.XMLSchema(file=str(needs.samples("simservs", *path)))


class Server:
    """Has the demo subscribers, and no service but for the `reviewers` that a test adds."""

    def __init__(self, path=":memory:", **settings):
        self.clock, self.store, self.reviewers = Clock(), Store.open(path), []
        self.documents = Documents(self.store, self.reviewers)
        logins = Logins(self.clock, self.store)
        xcap = Xcap(self.store, self.documents, logins, XcapSettings(**settings))
        self.site = Site(self.clock, xcap.mounts)

    def client(self, login="carol", password="secret"):
        return Browser(self.site, login, password)

    def close(self):
        self.store.close()
