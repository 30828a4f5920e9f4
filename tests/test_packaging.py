"""What `pip install` gives, run from another folder."""

import configparser
import os
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest

from tests.support import needs
from tests.support.process import TIMEOUT, CoreProcess

SOURCES = ("imscore", "plugins", "etc", "twisted")


def run(*command, cwd):
    result = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=3 * TIMEOUT)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A virtual environment with a wheel built from a git URL, and our own libraries behind it."""
    git = (needs.program("git"), "-c", "user.name=a", "-c", "user.email=a@a.test")
    folder = tmp_path_factory.mktemp("packaging")
    clone, home = folder / "clone", folder / "venv"
    for name in SOURCES:
        junk = shutil.ignore_patterns("__pycache__", "*.cache", ".*")
        shutil.copytree(needs.ROOT / name, clone / name, ignore=junk)
    for name in ("setup.cfg", "pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(needs.ROOT / name, clone)
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--no-verify", "-m", "All"]):
        run(*git, *step, cwd=clone)
    pip, offline = (sys.executable, "-m", "pip"), ("--no-deps", "--no-index")
    run(*pip, "wheel", *offline, "--no-build-isolation", f"git+{clone.as_uri()}", cwd=folder)
    venv.create(home, symlinks=True)
    python = home / "bin" / "python"
    run(*pip, "--python", python, "install", *offline, *folder.glob("*.whl"), cwd=folder)
    (packages,) = home.glob("lib/python*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    return python, packages, clone


def test_the_wheel_has_every_file(installed):
    _, packages, clone = installed
    places = {"imscore": "imscore", "plugins": "", "etc": "imscore/etc", "twisted": "twisted"}
    missing = [
        str(file.relative_to(clone))
        for source, place in places.items()
        for file in (clone / source).rglob("*")
        if file.is_file() and not (packages / place / file.relative_to(clone / source)).exists()
    ]
    assert missing == []


def test_the_installed_core_runs_from_another_folder(installed, tmp_path, monkeypatch):
    python, packages, _ = installed
    monkeypatch.setitem(os.environ, "PYTHONPATH", "")
    where = run(python, "-c", "import imscore_cdiv as m; print(m.__file__)", cwd=tmp_path)
    assert where.startswith(str(packages))
    assert "alice" in run(python.with_name("imscore"), "subscriber", "list", cwd=tmp_path)
    with CoreProcess(tmp_path, python=python) as core:
        assert b"sip:cdiv.as.ims.test" in core.api("GET", "/api/subscribers/alice/ifc")
        assert (
            core.http("GET", "/", headers={"Authorization": f"Bearer {core.token}"}).status == 200
        )


def test_every_plugin_is_an_entry_point_and_under_the_import_rules():
    setup = configparser.ConfigParser()
    setup.read(needs.ROOT / "setup.cfg")
    plugins = {path.parent.name for path in needs.ROOT.glob("plugins/*/__init__.py")}
    for section, key in (
        ("options.entry_points", "imscore.services"),
        ("importlinter:contract:independence", "layers"),
        ("importlinter:contract:services", "source_modules"),
    ):
        assert plugins <= set(setup[section][key].replace(":", " ").split()), section


def test_the_installed_demo_passes(installed, tmp_path):
    python, _, _ = installed
    assert "stories went as specified" in run(python.with_name("imscore"), "demo", cwd=tmp_path)
    assert list(tmp_path.iterdir()) == []
