import pytest
from click.testing import CliRunner

from imscore.cli import main
from imscore.store import Store
from tests.support.process import free_port


def trace(db, *arguments):
    result = CliRunner().invoke(main, ["--db", str(db), "trace", *arguments])
    assert result.exit_code
    return result.output


def test_without_a_core_it_says_how_to_start_one_and_makes_no_database(tmp_path):
    assert "twistd -n imscore" in trace(tmp_path / "none.db")
    assert not list(tmp_path.iterdir())


def test_a_core_that_has_crashed_is_named(tmp_path):
    store = Store.open(tmp_path / "a.db")
    store.core_url = url = f"http://127.0.0.1:{free_port()}"
    store.close()
    assert f"no core answers at {url}" in trace(tmp_path / "a.db")


@pytest.mark.parametrize(
    ("line", "sentence"),
    [
        ("--follow --list", "--follow and --list do not go together"),
        ("--inner", "--inner needs --pcap"),
        ("--all", "--all needs --list or --follow"),
        ("-f --inner", "--follow and --inner do not go together"),
        ("-f --all 3", "ID and --all do not go together"),
        ("--list 3", "--list and ID do not go together"),
        ("--pcap a.pcap --detail acted", "--pcap and --detail do not go together"),
        ("--list -m", "--list and --messages do not go together"),
    ],
)
def test_no_option_is_silently_ignored(tmp_path, line, sentence):
    assert sentence in trace(tmp_path / "a.db", *line.split())
