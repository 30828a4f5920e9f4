"""Addresses and the other header values."""

import pytest

from imscore.sip import Address, DialogId, HistoryEntry, SipSyntaxError, Uri, Value
from imscore.sip.grammar import number, split_list
from imscore.sip.values import Via, parse_cseq, parse_via

BOB = Uri("sip", "bob", "ims.test")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sip:bob@ims.test", Address(BOB)),
        ("Bob  Smith<sip:bob@ims.test>", Address(BOB, "Bob  Smith")),
        (r'"B\"o\\b <;,>" <sip:bob@ims.test>', Address(BOB, 'B"o\\b <;,>')),
        ("sip:bob@ims.test ; tag = 7", Address(BOB, "", (("tag", "7"),))),
        ("sip:bob@ims.test;lr", Address(BOB, "", (("lr", ""),))),
        ("<sip:bob@ims.test;lr>", Address(BOB.with_param("lr"))),
        ('<sip:bob@ims.test>;+i="<urn:a;b>"', Address(BOB, "", (("+i", '"<urn:a;b>"'),))),
    ],
)
def test_an_address_is_read(text, expected):
    assert Address.parse(text) == expected


@pytest.mark.parametrize(
    "text",
    ["", "Bob", '"Bob <sip:b@c>', "<sip:b@c", "<sip:b@c> x", "<sip:b@c>;;", '<sip:b@c>;a="', "<>"],
)
def test_a_malformed_address_is_refused(text):
    with pytest.raises(SipSyntaxError):
        Address.parse(text)


def test_a_display_name_stays_text():
    written = str(Address(BOB, 'x" <sip:eve@ims.test>\r\nTo: \\'))
    assert written == r'"x\" <sip:eve@ims.test>  To: \\" <sip:bob@ims.test>'


def test_commas_in_quotes_and_brackets_do_not_split_a_list():
    assert split_list('"a,b" <sip:c,d@e>;x="1,2" ,, f') == ['"a,b" <sip:c,d@e>;x="1,2"', "f"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("SIP/2.0/udp host", Via("UDP", "host")),
        ("SIP / 2.0 / TLS  host : 5061 ; rport", Via("TLS", "host", 5061, (("rport", ""),))),
        ("SIP/2.0/WSS [::1]:80;received=::2", Via("WSS", "[::1]", 80, (("received", "::2"),))),
    ],
)
def test_a_via_is_read(text, expected):
    assert parse_via(text) == expected


@pytest.mark.parametrize("text", ["", "SIP/2.0/UDP", "SIP/UDP h", "SIP/2.0/UDP h:70000", "h;b=1"])
def test_a_malformed_via_is_refused(text):
    with pytest.raises(SipSyntaxError):
        parse_via(text)


def test_a_cseq_holds_32_bits():
    assert parse_cseq("0004294967295 \t INVITE") == (2**32 - 1, "INVITE")
    for text in ("4294967296 INVITE", "1", "INVITE 1", "1 A B"):
        with pytest.raises(SipSyntaxError):
            parse_cseq(text)


@pytest.mark.parametrize("text", ["", "-1", "+1", "1_0", "1.0", " 1", "²", "\u0661", "9" * 5000])
def test_only_ascii_digits_make_a_number(text):
    with pytest.raises(SipSyntaxError):
        number(text, "Expires")


def test_the_parameters_of_a_value_are_unquoted():
    value = Value.parse('SIP ;Cause=200 ;text="Call; completed"')
    assert (value.word, value.param("cause")) == ("SIP", "200")
    assert value.param("text") == "Call; completed"


def test_replaces_and_target_dialog_name_the_dialog_as_their_receiver_knows_it():
    dialog = DialogId("7@host", local_tag="mine", remote_tag="theirs")
    assert DialogId.from_replaces("7@host;from-tag=theirs;to-tag=mine;early-only") == dialog
    assert DialogId.from_target_dialog("7@host;local-tag=mine;remote-tag=theirs") == dialog
    with pytest.raises(SipSyntaxError):
        DialogId.from_replaces("7@host;to-tag=mine")


def test_an_anonymised_history_entry_says_why_but_not_who():
    entry = HistoryEntry.parse(
        '"Bob" <sip:bob@ims.test;cause=302?Reason=SIP%3Bcause%3D486&Privacy=history>;index=1.1;mp=1'
    )
    assert (entry.index, entry.mp, entry.cause, entry.is_private) == ("1.1", "1", 302, True)
    assert str(entry.anonymised()) == (
        "<sip:anonymous@anonymous.invalid;cause=302?Reason=SIP%3Bcause%3D486>;index=1.1;mp=1"
    )
