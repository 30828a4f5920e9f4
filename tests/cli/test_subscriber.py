import json

import pytest
from click.testing import CliRunner

from imscore.cli import main
from imscore.files import etc_file
from imscore.sip import digest
from tests.support.stores import OP, OPC, K, opened


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("IMSCORE_ADMIN_TOKEN", raising=False)

    def run(line, status=0, **how):
        result = CliRunner().invoke(main, line, catch_exceptions=False, **how)
        assert result.exit_code == status, result.output
        return result

    return run


def shown(run, user):
    return json.loads(run(f"subscriber show {user} --json").stdout)


def test_add_show_set_list_remove(run):
    run("subscriber add erin --password hunter2 --number +12025550105 --option psap=true")
    run("subscriber set erin --alias e --alias tel:+44 --option ect.allowed=no --profile ims")
    erin = shown(run, "erin")
    assert erin["options"] == {"psap": True, "ect.allowed": False}
    assert (erin["aliases"], erin["profile"], erin["virtual"]) == (["e", "tel:+44"], "ims", False)
    assert "sip:e@ims.test" in run("subscriber show erin").stdout
    assert "erin +12025550105 password e, tel:+44" in " ".join(
        run("subscriber list").stdout.split()
    )

    run("subscriber set erin --alias '' --option psap= --number '' --password ''")
    erin = shown(run, "erin")
    assert (erin["aliases"], erin["number"], erin["virtual"]) == ([], None, True)
    assert erin["options"] == {"ect.allowed": False}
    run("subscriber remove erin dave")
    assert "erin" not in run("subscriber list --json").stdout


def test_a_password_can_be_asked_for(run):
    result = run("--domain lab.test subscriber add erin --password -", input="hunter2\n")
    assert "hunter2" not in result.output
    with opened("imscore.db") as store:
        secret = store.subscribers.login("erin").secrets["MD5"]
    assert secret == digest.ha1("MD5", "erin", "lab.test", "hunter2")


def test_aka_keys_are_kept_but_not_shown(run):
    run(f"subscriber add sim --imsi 001010000000001 --k {K} --op {OP} --sqn 64")
    run("subscriber set sim --amf b9b9")
    assert shown(run, "sim")["aka"] == {"amf": "b9b9", "sqn": 64}
    assert K not in run("subscriber show sim").output
    with opened("imscore.db") as store:
        assert store.subscribers.login("001010000000001@ims.test").aka.opc.hex() == OPC
    run("subscriber set sim --no-aka")
    assert shown(run, "sim")["virtual"]


@pytest.mark.parametrize(
    ("line", "sentence"),
    [
        ("subscriber add alice --password x", "alice exists already"),
        ("subscriber add erin@other.test", "without the domain"),
        ("subscriber remove bob@other.test", "there is no subscriber 'bob@other.test'"),
        ("check bob -o imscore.db", "is the database itself"),
        ("subscriber set erin --password x", "there is no subscriber 'erin'"),
        ("subscriber show erin", "there is no subscriber 'erin'"),
        ("subscriber remove bob erin", "there is no subscriber 'erin'"),
        ("subscriber add erin --number +12025550101", "already belongs to alice"),
        ("subscriber set bob --option ect.alowed=no", "did you mean ect.allowed?"),
        ("subscriber export imscore.db", "is the database itself"),
        ("subscriber export absent/a.csv", "cannot be written"),
        ("--domain other.test subscriber list", "was made for the domain ims.test"),
        ("--db absent.db backup copy.db", "there is no database absent.db"),
        ("settings --check absent.toml", "absent.toml: cannot be read"),
    ],
)
def test_a_mistake_gets_one_sentence_and_changes_nothing(run, line, sentence):
    before = run("subscriber export").stdout
    error = run(line, status=1).stderr
    assert sentence in error and error.count("\n") == 1
    assert run("subscriber export").stdout == before


def test_export_and_import_move_subscribers_to_another_database(run, tmp_path):
    run("subscriber add erin --password hunter2 --option psap=true")
    run("subscriber export people.csv")
    assert (tmp_path / "people.csv").stat().st_mode & 0o077 == 0
    assert "1 new, 5 updated" in run("--db b.db subscriber import people.csv").stdout
    export = run("--db b.db subscriber export").stdout_bytes
    assert export == (tmp_path / "people.csv").read_bytes()


def test_an_import_names_the_file_the_line_and_a_guessed_encoding(run, tmp_path):
    (tmp_path / "a.csv").write_bytes("user,password\nerin,é\n".encode("cp1252"))
    assert "Windows-1252" in run("subscriber import a.csv").stderr
    (tmp_path / "a.csv").write_text("user,password\nfrank,x\nno good,x\n")
    assert "nothing was imported from a.csv: line 3:" in run("subscriber import a.csv", 1).stderr


def test_the_token_is_kept_unless_the_environment_gives_one(run):
    token = run("token").stdout
    assert len(token) == 33 and run("token").stdout == token
    assert run("token", env={"IMSCORE_ADMIN_TOKEN": "mine"}).stdout == "mine\n"


def test_the_options_of_the_services_are_listed(run):
    names = {line.split()[0] for line in run("subscriber options").stdout.splitlines()}
    assert names >= {"ect.allowed", "cdiv.deflection", "cdiv.indication_timer", "cw.notify_caller"}


def test_the_shipped_settings_file_is_current(run):
    shipped = etc_file("imscore.toml")
    assert run("settings").stdout == shipped.read_text(), "run: imscore settings > etc/imscore.toml"
    assert "is valid" in run(["settings", "--check", str(shipped)]).stdout


def test_help_lists_every_command(run):
    listed = {line.split()[0] for line in run("--help").stdout.split("Commands:\n")[1].splitlines()}
    assert listed == set(main.list_commands(None))


def test_a_misplaced_db_option_is_explained(run):
    assert "--db goes first" in run("subscriber list --db x.db", status=2).stderr


def test_a_backup_leaves_the_database_of_another_release_as_it_is(run, tmp_path):
    with opened(tmp_path / "imscore.db") as store:
        store.database.execute("DELETE FROM _sqlite_migrations WHERE migration_set = 'calllog'")
    before = (tmp_path / "imscore.db").read_bytes()
    run("backup copy.db")
    assert (tmp_path / "imscore.db").read_bytes() == before


@pytest.mark.parametrize("erin", ["erin@ims.test", "sip:erin@ims.test", "+12025550105", "e"])
def test_a_user_is_named_by_any_identity(run, erin):
    run("subscriber add erin@ims.test --number +12025550105 --alias e")
    assert run(f"subscriber set {erin} --profile ims").stdout == "Changed erin.\n"
    assert shown(run, erin) == shown(run, "erin") | {"profile": "ims"}
    assert "sip:erin@ims.test" in run(f"share sales {erin}").stdout
    assert run(f"subscriber remove {erin} erin").stdout == "Removed erin.\n"


def test_aka_keys_are_not_given_and_removed_at_once(run):
    error = run(f"subscriber set bob --no-aka --k {K} --op {OP}", status=2).stderr
    assert "--no-aka does not go with" in error
