import pytest

from imscore.sip import SipSyntaxError, Uri


@pytest.mark.parametrize(
    "expected",
    [
        Uri("sip", "alice", "ims.test"),
        Uri("sip", "", "ims.test", 5070),
        Uri("sips", "alice", "ims.test", params=(("transport", "tcp"), ("lr", ""))),
        Uri("sip", "alice", "ims.test", password="1234"),
        Uri("sip", "+1-202;isub=7", "ims.test", params=(("user", "phone"),)),
        Uri("sip", "a?b", "[2001:db8::1]", 5060),
        Uri("sip", "*21*123#", "127.0.0.1"),
        Uri("sip", "bob", "ims.test", headers=(("Reason", "SIP;cause=486"), ("Privacy", ""))),
        Uri("tel", "+1-202-555-0101"),
        Uri("tel", "7042", params=(("phone-context", "ims.test"),)),
        Uri("urn", "service:sos.police"),
    ],
    ids=str,
)
def test_a_uri_is_read_back_into_its_parts(expected):
    assert Uri.parse(str(expected)) == expected


def test_headers_are_unescaped_when_read_and_escaped_when_written():
    text = "sip:bob@ims.test?Replaces=7%40host%3Bto-tag%3D1%3Bfrom-tag%3D2&Require=replaces"
    uri = Uri.parse(text)
    assert uri.header("replaces") == "7@host;to-tag=1;from-tag=2"
    assert str(uri) == text
    assert str(uri.without_headers()) == "sip:bob@ims.test"


def test_an_unescaped_call_id_in_replaces_is_not_taken_for_the_host():
    uri = Uri.parse("sip:ims.test?Replaces=7@host")
    assert (uri.user, uri.host, uri.header("Replaces")) == ("", "ims.test", "7@host")


def test_the_scheme_and_parameter_names_have_no_case():
    uri = Uri.parse("SIP:Alice@ims.test;Transport=TCP;lr")
    assert (uri.scheme, uri.user) == ("sip", "Alice")
    assert (uri.param("transport"), uri.param("lr"), uri.param("gr")) == ("TCP", "", None)


def test_any_text_can_be_a_user_name():
    uri = Uri.sip("a b@c:<é>\r\n", "::1", 5060)
    assert str(uri) == "sip:a%20b%40c%3A%3C%C3%A9%3E%0D%0A@[::1]:5060"
    assert uri.username == "a b@c:<é>\r\n"


@pytest.mark.parametrize(
    "text",
    [
        *("", "alice", "alice@ims.test", "sip:", "sip:@ims.test", "sip:alice@", "sip:a@b@c"),
        *("sip:a b@ims.test", "sip:a@ims.test:", "sip:a@ims.test:65536", "sip:a@ims.test:x"),
        *("sip:2001:db8::1", "sip:[2001:db8::1", "sip:[1:2]", "sip:a@ims.test;=x", "<sip:a@b>"),
        *("tel:", "tel:+", "tel:alice", "1sip:a@b", "sip:a\0@b"),
    ],
)
def test_a_malformed_uri_is_refused(text):
    with pytest.raises(SipSyntaxError):
        Uri.parse(text)


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ("sip:%61lice@ims.test;transport=TCP", "sip:alice@IMS.test;Transport=tcp", True),
        ("sip:carol@ims.test", "sip:carol@ims.test;new=5", True),
        ("sip:carol@ims.test;old=1", "sip:carol@ims.test;new=5", True),
        ("sip:ims.test;method=REGISTER;ttl=1", "sip:ims.test;ttl=1;method=REGISTER", True),
        ("sip:a@ims.test?x=1&y=2", "sip:a@ims.test?y=2&x=1", True),
        ("sip:ALICE@ims.test", "sip:alice@ims.test", False),
        ("sip:bob@ims.test", "sips:bob@ims.test", False),
        ("sip:bob@ims.test", "sip:bob@ims.test:5060", False),
        ("sip:bob@ims.test", "sip:bob:x@ims.test", False),
        ("sip:bob@ims.test", "sip:bob@ims.test;transport=udp", False),
        ("sip:bob@ims.test", "sip:bob@ims.test;maddr=192.0.2.1", False),
        ("sip:bob@ims.test", "sip:bob@ims.test?Subject=next", False),
        ("sip:bob@ims.test;x=on", "sip:bob@ims.test;x=off", False),
    ],
)
def test_uris_compare_by_rfc_3261_19_1_4(one, other, same):
    one, other = Uri.parse(one), Uri.parse(other)
    assert one.equivalent(other) == other.equivalent(one) == same


@pytest.mark.parametrize(
    ("tel", "user"),
    [
        ("tel:+358-555-1234567;postd=pp22", "+358-555-1234567;postd=pp22"),
        ("tel:+358-555;tsp=a.b;Phone-Context=5", "+358-555;phone-context=5;tsp=a.b"),
        ("tel:+358-555;a=1;postd=pp22;isub=1411", "+358-555;isub=1411;postd=pp22;a=1"),
    ],
)
def test_a_tel_uri_becomes_a_sip_uri_by_rfc_3261_19_1_6(tel, user):
    assert str(Uri.parse(tel).as_sip("ims.test")) == f"sip:{user}@ims.test;user=phone"
