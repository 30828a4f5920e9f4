"""What a simservs document may hold, and the one way to write it."""

import re
from contextlib import closing

import pytest
from lxml import etree

from imscore.profile import xml
from imscore.profile.simservs import Invalid, Simservs, is_active, validate
from imscore.profile.structure import instant
from tests.support import needs
from tests.support.xcap import SS, URL, Server, conflict, diversion, rule, schema, simservs

OCP = 'xmlns="urn:oma:xml:xdm:common-policy"'
PERIOD = "<cp:from>2030-01-01T00:00:00Z</cp:from><cp:until>2030-01-02T00:00:00+01:00</cp:until>"
TARGET = "<target>tel:+1</target>"


def when(conditions):
    return diversion(rule(conditions=conditions))


def then(actions):
    return diversion(rule(actions=actions))


def timer(seconds):
    return diversion(timer=f"<NoReplyTimer>{seconds}</NoReplyTimer>")


def restriction(behaviour):
    name = "originating-identity-presentation-restriction"
    return f"<{name}><default-behaviour>{behaviour}</default-behaviour></{name}>"


VALID = [
    "",
    timer(5),
    timer(" 180 "),
    timer("2<!-- -->0"),
    '<communication-waiting active="0" other="x"/>',
    restriction("presentation-not-restricted"),
    restriction(""),
    diversion('<cp:rule id="bare"/>'),
    when("<busy/><anonymous/><media>audio</media><presence-status>meal</presence-status>"),
    when(
        '<cp:identity><cp:one id="tel:+1"/><cp:many><cp:except domain="a"/></cp:many></cp:identity>'
    ),
    when(f"<cp:validity>{PERIOD}{PERIOD}</cp:validity>"),
    when(f'<external-list {OCP}><entry anc="http://a/b"/></external-list>'),
    when('<made-up/><moon xmlns="urn:x"><full/></moon>'),
    then(f"<forward-to>{TARGET}<notify-caller>1</notify-caller></forward-to>"),
    then('<play xmlns="urn:x"/><NoReplyTimer>9</NoReplyTimer>'),
    '<extensions><any xmlns="urn:x"><thing/></any></extensions>',
]
#: Against the schemas, but sent by handsets or served by other networks.
TOLERATED = [
    then("<forward-to/>"),
    then(f"<forward-to><notify-caller>true</notify-caller>{TARGET}</forward-to>"),
    diversion(rule("1 with spaces")),
    '<a-vendors-service xmlns="urn:x"><setting/></a-vendors-service>',
]
INVALID = [
    (timer(4), "from 5 to 180"),
    (timer(181), "from 5 to 180"),
    (timer("20s"), "'20s'"),
    (timer("٢٠"), "from 5 to 180"),
    (timer(""), "from 5 to 180"),
    (diversion().replace("</cp:ruleset>", "</cp:ruleset><NoReplyTimer>9</NoReplyTimer>"), "before"),
    ('<communication-waiting active="True"/>', "true or false"),
    ("<communication-waiting>on</communication-waiting>", "no text"),
    ('<communication-waiting xmlns="urn:mistyped"/>', f"namespace {SS}"),
    ("<communication-diversion><ruleset/></communication-diversion>", "common-policy"),
    ("<made-up/>", "not allowed in <simservs>"),
    (restriction("secret"), "presentation-restricted"),
    (diversion("<cp:rule/>"), "attribute id"),
    (diversion(rule(), rule()), "repeats the id"),
    (diversion('<cp:rule id="r"><cp:actions/><cp:conditions/></cp:rule>'), "before <actions>"),
    (when("<cp:busy/>"), f"namespace {SS}"),
    (when('<busy xmlns=""/>'), f"namespace {SS}"),
    (when("<busy>false</busy>"), "no text"),
    (when("<cp:identity/>"), "lacks <one> or <many>"),
    (when("<cp:identity><cp:one/></cp:identity>"), "attribute id"),
    (when(f"<cp:validity>{PERIOD.partition('<cp:until')[0]}</cp:validity>"), "pairs"),
    (when(f"<cp:validity>{PERIOD.replace('01-02', '02-30')}</cp:validity>"), "a time such as"),
    (then("<forward-to><notify-caller/></forward-to>"), "lacks <target>"),
    (then(f"<forward-to>{TARGET}{TARGET}</forward-to>"), "only once"),
    (then(f"<forward-to>{TARGET}<notify-caller>no</notify-caller></forward-to>"), "true or false"),
]
#: The schemas let these pass, and the user's setting would have no effect.
MISTAKES = [
    ("<communication-waiting/>" * 2, "only once"),
    (then(f"<forward_to>{TARGET}</forward_to>"), "not allowed in <actions>"),
    (then(TARGET), "not allowed in <actions>"),
    (then(f'<forward-to xmlns="urn:mistyped">{TARGET}</forward-to>'), f"namespace {SS}"),
    (when('<identity><one id="tel:+1"/></identity>'), "common-policy"),
]


def root_of(services):
    return xml.parse(simservs(services).encode())


@pytest.fixture
def server():
    with closing(Server()) as server:
        yield server


@pytest.mark.parametrize("services", VALID + TOLERATED)
def test_accepted_and_kept_as_sent(server, services):
    data = simservs(services).encode()
    assert server.documents.write(server.store.subscribers.get("carol"), data).data == data


@pytest.mark.parametrize(("services", "cause"), INVALID + MISTAKES)
def test_refused_with_line_and_cause(services, cause):
    with pytest.raises(Invalid, match=f"^line 3: .*{re.escape(cause)}") as raised:
        validate(root_of("\n\n" + services))
    assert raised.value.kind == "schema-validation-error"


def test_the_published_schemas_agree_but_where_we_mean_to_differ():
    is_valid = schema("xsd", "mmtel.xsd").validate
    passing = VALID + [services for services, _ in MISTAKES]
    failing = TOLERATED + [services for services, _ in INVALID]
    assert [each for each in passing if not is_valid(root_of(each))] == []
    assert [each for each in failing if is_valid(root_of(each))] == []


def test_a_rule_set_has_a_limit():
    rules = [rule(f"r{n}") for n in range(101)]
    validate(root_of(diversion(*rules[:100])))
    with pytest.raises(Invalid, match="100 rules"):
        validate(root_of(diversion(*rules)))


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("1970-01-02T00:00:00Z", 86400),
        ("1970-01-01T24:00:00", 86400),
        ("1970-01-01T02:00:00.5+01:00", 3600.5),
        ("1970-01-01", None),
        ("9999-12-31T24:00:00Z", None),
    ],
)
def test_instant(text, seconds):
    assert instant(text) == seconds


@pytest.mark.parametrize(
    ("attribute", "active"), [("", True), ('active=" 1 "', True), ('active="false"', False)]
)
def test_is_active(attribute, active):
    document = Simservs(simservs(f"<communication-waiting {attribute}/>").encode())
    assert is_active(document.element("communication-waiting")) is active
    assert is_active(document.element("communication-diversion"), absent=active) is active


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "iso-8859-1", "utf-8-sig"])
def test_a_file_is_stored_in_utf_8(server, encoding):
    declared = encoding.removesuffix("-sig").replace("-le", "le")
    text = f'<?xml version="1.0" encoding="{declared}"?>' + simservs("<!-- é -->")
    stored = server.documents.write(server.store.subscribers.get("carol"), text.encode(encoding))
    assert stored.data.startswith(b'<?xml version="1.0" encoding="UTF-8"?>')
    assert "é".encode() in stored.data


def test_an_edit_starts_from_the_newest_document(server):
    snapshot = server.store.subscribers.get("carol")
    for name in ("originating", "terminating"):
        tag = f"{{{SS}}}{name}-identity-presentation"
        stored = server.documents.edit(snapshot, lambda root, t=tag: etree.SubElement(root, t))
    assert stored.data.count(b"-identity-presentation") == 2


def sample(name):
    data = needs.samples("simservs", "docs", f"{name}.xml").read_bytes()
    return re.sub(rb"{{.*?}}", b"001", data)  # one of them is a template


@pytest.mark.parametrize(
    "name",
    [
        "operator-gba-capture",
        "clearwater-default",
        "pyhss-2022-template",
        "homer-barring",
        "homer-cdiv-inactive",
        "homer-flexible-alerting",
    ],
)
def test_documents_of_other_networks_are_kept_untouched(server, name):
    assert server.client().put(URL, sample(name)).status == 200
    assert server.client().get(URL).body == sample(name)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("homer-cdiv-unprefixed-ruleset", "<ruleset> must be in the namespace"),
        ("homer-rule-without-id", "<rule> lacks the attribute id"),
        ("homer-unknown-service", "is not allowed in <simservs>"),
        ("sprout-xmlns-reset", "<communication-diversion> must be in the namespace"),
    ],
)
def test_broken_documents_of_other_networks_are_refused(server, name, cause):
    kind, phrase = conflict(server.client().put(URL, sample(name)))
    assert kind == "schema-validation-error"
    assert cause in phrase
