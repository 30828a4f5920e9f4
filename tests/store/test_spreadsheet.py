import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imscore.store import Conflict, SubscriberError
from tests.support.stores import OPC, K, opened

CLEAN = "user,password,number\nerin,pässword,+12025550105\nfrank,,+12025550106\n"


def imported(data, **how):
    with opened(demo=False, **how) as store:
        store.subscribers.import_csv(data.encode() if isinstance(data, str) else data)
        return store.subscribers.export_csv()


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",,\n,,,\n\n")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", " , ", "|")),
        CLEAN.replace("ä", "a\u0308"),
        CLEAN.replace("number\n", "number,# Remarks\n").replace("05\n", "05,new\n"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "\n" + CLEAN.rstrip(),
        pytest.param(CLEAN.replace("\n", "," * 16381 + "\n"), id="every column of the sheet"),
        CLEAN.replace("user,password,number", " User ,PASSWORD,Number"),
        CLEAN.replace("+12025550105", "+1 (202) 555-0105"),
        CLEAN.replace("+12025550105", "'+12025550105"),
        CLEAN.replace("+12025550105", '"=""+12025550105"""'),
        '"number","user","password"\n"+12025550105","erin","pässword"\n"+12025550106","frank"\n',
    ],
)
def test_a_file_as_people_save_it_gives_the_same_result(data):
    assert imported(data) == imported(CLEAN)


@pytest.mark.parametrize("password", [" padded ", "a,b;c", 'say "x"', "'quote", "=1+1", "007"])
def test_a_password_is_taken_as_it_stands(password):
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows([["user", "password"], ["erin", password]])
    with opened(demo=False) as store:
        store.subscribers.put("erin", {"password": password})
        assert imported(text.getvalue()) == store.subscribers.export_csv()


@pytest.mark.parametrize(
    ("text", "sentence"),
    [
        ("", "the file is empty"),
        ("user,remarks\n", "no column 'remarks'; to have it ignored, put # before its name"),
        ("erin,hunter2,+1\n", "line 1: the first line must name the columns"),
        ("user,pasword\n", "line 1: there is no column 'pasword'; did you mean password?"),
        ("user,number,Number\n", "line 1: the column number appears twice"),
        (CLEAN + "\ngina,hunter2,12025550107\n", "line 5: the number '12025550107' must be +"),
        (CLEAN + "gina,hunter2,1.20256E+10\n", "formatted as text"),
        (
            CLEAN + "gina,hunter2,+12025550101\n",
            "line 4: tel:+12025550101 already belongs to alice",
        ),
        (CLEAN + "gina,hunter2,+12025550105\n", "line 4: tel:+12025550105 already belongs to erin"),
        (CLEAN + "erin,hunter2,\n", "line 4: 'erin' is on line 2 too"),
        (CLEAN + ",hunter2,+1\n", "line 4: the cell in the column user is empty"),
        (CLEAN + "gina,a,hunter2,+1\n", "line 4: a cell has no column"),
        (CLEAN + 'gina,"hunter2,+1\nhal,x,+2\n', "line 4: a quote is never closed"),
        (CLEAN + "gina,+1,hunter2\n", "line 4: the number"),
        ("user,options\nerin,psap=maybe\n", "line 2: the option psap must be true or false"),
        ("user,hashes\nerin,abc\n", "line 2: hashes is not as an export wrote it"),
        ("user,imsi\nerin,1.0101E+12\n", "line 2: a private identity"),
        ("user,imsi\nerin,1010000000001\n", "line 2: a private identity"),  # it was 00101...
        pytest.param("user" + ",#" * 256, "line 1: a row may have 256 columns at most", id="wide"),
        ("PK\3\4...", "this is a workbook"),
        ("user\0\0\0", "not a text file"),
    ],
)
def test_an_import_is_all_or_nothing_and_names_the_line(text, sentence):
    with opened() as store:
        before = store.subscribers.export_csv()
        with pytest.raises(SubscriberError) as raised:
            store.subscribers.import_csv(text.encode())
        assert sentence in str(raised.value)
        assert "hunter2" not in str(raised.value)
        assert store.subscribers.export_csv() == before
        assert store.subscribers.get("erin") is None


def test_an_import_updates_and_leaves_the_rest_alone():
    with opened() as store:
        text = b"user,password,number\nalice,,+12025550102\nbob,,+12025550101\nerin,x,\n"
        document = store.documents.get("alice", "simservs")
        assert store.subscribers.import_csv(text) == (1, 2)
        assert store.subscribers.get("alice").number == "+12025550102"
        assert "alice" in store.demo_passwords()
        assert store.documents.get("alice", "simservs") == document


def test_checking_a_file_writes_nothing_and_what_changes_meanwhile_is_kept(tmp_path):
    text = b"user,password\nalice,new\nbob,secret\ndave,new\nerin,new\nfrank,new\n"
    with opened(tmp_path / "a.db") as store, opened(tmp_path / "a.db") as other:
        other.database.patience = 0
        rows, before = [], other.subscribers.export_csv()
        for row in store.subscribers.check_csv(text):
            rows.append(row)
            with other.transaction():
                assert other.subscribers.export_csv() == before
        other.subscribers.put("alice", {"number": "+441"})
        other.subscribers.put("bob", {"password": "other"})
        other.subscribers.put("erin", {"number": "+442"})
        other.subscribers.remove("dave")
        assert store.subscribers.import_checked(rows) == (2, 3)
        numbers = [store.subscribers.get(user).number for user in ("alice", "dave", "erin")]
        assert numbers == ["+441", None, "+442"]
        assert list(store.demo_passwords()) == ["bob", "carol"]


def test_a_name_that_is_taken_after_the_check_stops_the_whole_import():
    with opened() as store:
        rows = list(store.subscribers.check_csv(CLEAN.encode()))
        store.subscribers.put("dave", {"number": "+12025550106"})
        before = store.subscribers.export_csv()
        with pytest.raises(Conflict, match=r"line 3: tel:\+12025550106 already belongs to dave"):
            store.subscribers.import_checked(rows)
        assert store.subscribers.export_csv() == before


def test_a_row_that_changes_nothing_is_not_written_and_keeps_its_names():
    with opened() as store:
        revision = store.database.query("SELECT revision FROM core")
        assert store.subscribers.import_csv(store.subscribers.export_csv().encode()) == (0, 5)
        assert store.database.query("SELECT revision FROM core") == revision
        with pytest.raises(Conflict, match=r"line 2: .* already belongs to bob"):
            store.subscribers.import_csv(b"user,number\nerin,+12025550102\nbob,+12025550102\n")


def test_hashes_of_another_domain_are_refused():
    with pytest.raises(SubscriberError, match="line 2: the password hashes are for 'erin@ims"):
        imported(imported(CLEAN), domain="other.test")


def test_a_name_that_looks_like_a_date_is_exported_as_text():
    export = imported("user\nMar1\nsept-2\nmark\n")
    assert [line.partition(",")[0] for line in export.split()[1:]] == ["'Mar1", "mark", "'sept-2"]


names = st.from_regex(r"[a-z0-9_+][a-z0-9.+-]{0,8}", fullmatch=True)
texts = st.text(st.characters(codec="utf-8"), max_size=8)
fields = st.fixed_dictionaries(
    {},
    optional={
        "password": st.sampled_from(["x", "=1", "é"]),
        "number": st.from_regex(r"\+[1-9][0-9]{0,14}|[0-9]{1,6}", fullmatch=True),
        "aliases": st.lists(st.sampled_from(["al", "+44", "007", "sip:a@b.test", "tel:+49"])),
        "profile": st.sampled_from(["ims", "softphone"]),
        "options": st.fixed_dictionaries(
            {}, optional={"psap": st.booleans(), "greeting": texts, "friends": st.lists(texts)}
        ),
        "private_identity": st.sampled_from(["001010000000001", "1e5@a.test"]),
        "aka": st.fixed_dictionaries(
            {"k": st.sampled_from([K, "0" * 32]), "opc": st.just(OPC)},
            optional={"amf": st.just("0000"), "sqn": st.integers(0, 2**48 - 1)},
        ),
    },
)


@settings(max_examples=60)
@given(names, fields)
def test_an_export_is_safe_in_a_spreadsheet_and_imports_back_unchanged(user, fields):
    with opened(demo=False) as store, opened(demo=False) as other:
        store.subscribers.put(user, fields)
        export = store.subscribers.export_csv()
        other.subscribers.import_csv(export.encode())
        assert other.subscribers.describe(user) == store.subscribers.describe(user)
        assert other.subscribers.login(user) == store.subscribers.login(user)
    for cell in list(csv.reader(io.StringIO(export)))[1]:
        assert not cell.startswith(("=", "+", "-", "@", "\t", "\r"))
        assert not cell.isdigit() or (cell == str(int(cell)) and len(cell) < 12)
