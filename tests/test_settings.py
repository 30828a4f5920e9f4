import tomllib
from dataclasses import dataclass

import pytest

from imscore.settings import Section, SettingError, Settings, reference, setting


@dataclass(frozen=True)
class Kettle(Section):
    section = "kettle"
    cups: int = setting(2, "How many.", within=(1, 8))
    tea: str = setting("green", "Which.", choices=("green", "black"))
    label: str = setting("", "Any text.")
    whistles: bool = setting(False, "Whether.")
    minutes: float = setting(2.5, "How long.")
    guests: tuple[str, ...] = setting(("ann",), "Who.")

    def __post_init__(self):
        if self.cups == 7:
            raise SettingError("kettle.cups must not be 7")


@dataclass(frozen=True)
class Shop(Section):
    section = "shops"
    named = True
    open: bool = setting(True, "Whether.")


SECTIONS = [Kettle, Shop]


@pytest.fixture
def load(tmp_path):
    def load(text="", *overrides):
        file = tmp_path / "my.toml"
        file.write_bytes(text.encode() if isinstance(text, str) else text)
        return Settings.load(SECTIONS, file, overrides)

    return load


def test_an_override_beats_the_file_which_beats_the_default(load):
    kettle = load('[kettle]\ncups = 3\ntea = "black"\nminutes = 4', "kettle.cups=4")[Kettle]
    assert kettle == Kettle(cups=4, tea="black", minutes=4.0)


@pytest.mark.parametrize(
    ("override", "value"),
    [
        ("whistles=true", True),
        ("whistles=Yes", True),
        ("minutes = 3", 3.0),
        ("label=112", "112"),
        ("label=a=b", "a=b"),
        ('label="a b"', "a b"),
        ("guests=bo, cy", ("bo", "cy")),
        ('guests=["bo", "112"]', ("bo", "112")),
        ('guests=["a,b"]', ("a,b",)),
        ("guests=[112,911]", ("112", "911")),
        ("guests=[::1]:5060", ("[::1]:5060",)),
        ("guests=[::1]", ("[::1]",)),
        ("guests=[]", ()),
        ("guests=", ()),
    ],
)
def test_an_override_needs_no_quotes(load, override, value):
    name = override.partition("=")[0].strip()
    assert getattr(load("", f"kettle.{override}")[Kettle], name) == value


def test_named_tables(load):
    settings = load('[shops.a]\n[shops."b.test"]\nopen = false', "shops.c.test.open=no")
    assert settings.named(Shop) == {"a": Shop(True), "b.test": Shop(False), "c.test": Shop(False)}


@pytest.mark.parametrize(
    ("text", "sentence"),
    [
        ("[kettle]\ncup = 3", "there is no setting 'kettle.cup'; did you mean kettle.cups?"),
        ("[ketle]\ncups = 3", "did you mean kettle.cups?"),
        ("cups = 3", "did you mean kettle.cups?"),
        ("[Kettle]\nCups = 3", "did you mean kettle.cups?"),
        ("[ketle]", "there is no section 'ketle'; did you mean kettle?"),
        ("[shops]\nopen = true", "did you mean shops.NAME.open?"),
        ("[shops.a]\nopn = true", "did you mean shops.a.open?"),
        ('[kettle]\ncups = "3"', 'kettle.cups must be a whole number from 1 to 8, not "3"'),
        ("[kettle]\ncups = 9", "from 1 to 8, not 9"),
        ("[kettle]\ncups = true", "not true"),
        ("[kettle]\ncups = {}", "kettle.cups must be a whole number"),
        ("[kettle]\nminutes = nan", "kettle.minutes must be a number"),
        ('[kettle]\ntea = "red"', 'kettle.tea must be one of green, black, not "red"'),
        ("[kettle]\nguests = [112]", "kettle.guests must be a list of texts"),
        ("[kettle]\ncups = 7", "must not be 7"),
        ("[kettle]\ntea = black", "line 2"),
        (b"\x89PNG\0\0", "not a text file"),
        pytest.param("#" * 2**21, "larger than", id="huge"),
        pytest.param("a=" + "[" * 5000, "cannot be read as TOML", id="deep"),
    ],
)
def test_a_mistake_gets_one_sentence(load, text, sentence):
    with pytest.raises(SettingError) as raised:
        load(text)
    assert sentence in str(raised.value)
    assert "\n" not in str(raised.value)


def test_a_missing_file_and_a_malformed_override(tmp_path):
    with pytest.raises(SettingError, match=r"absent\.toml: cannot be read: No such file"):
        Settings.load(SECTIONS, tmp_path / "absent.toml")
    with pytest.raises(SettingError, match=r"section\.key=value"):
        Settings.load(SECTIONS, None, ["kettle.cups"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(load, encoding, newline):
    text = '# café\n[kettle]\nlabel = "thé"\n'.replace("\n", newline)
    assert load(text.encode(encoding))[Kettle].label == "thé"


def test_the_reference_lists_every_default_and_changes_nothing(load):
    text = reference(SECTIONS)
    assert tomllib.loads(text)["kettle"].keys() == vars(Kettle()).keys()
    assert "# [shops.NAME]" in text
    assert load(text)[Kettle] == Kettle()
    assert load(text).named(Shop) == {}


def test_a_line_that_is_not_toml_is_shown_with_what_the_eye_misses(tmp_path):
    (tmp_path / "my.toml").write_text("[kettle]\nname =\xa0\u201cx\u201d\n", encoding="utf-8")
    with pytest.raises(SettingError, match=r"line 2.*'name =\\xa0\\u201cx\\u201d'"):
        Settings.load(SECTIONS, tmp_path / "my.toml")
