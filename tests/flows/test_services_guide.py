"""docs/services.md and its example."""

import re
import sys
import tomllib
from types import ModuleType

import pytest

from imscore import appserver, core
from tests.support.needs import ROOT

GUIDE = (ROOT / "docs/services.md").read_text()


def example(language):
    (source,) = re.findall(f"```{language}\n(.*?)```", GUIDE, re.S)
    return source


@pytest.fixture
def world(make_world, monkeypatch):
    points = tomllib.loads(example("toml"))["project"]["entry-points"]["imscore.services"]
    ((name, point),) = points.items()
    module_name, class_name = point.split(":")
    module = ModuleType(module_name)
    monkeypatch.setitem(sys.modules, module_name, module)
    exec(example("python"), vars(module))
    installed = {**core.installed_services(), name: getattr(module, class_name)}
    monkeypatch.setattr(core, "installed_services", lambda: installed)
    world = make_world({"hunt.seconds": 5})
    world.subscriber("bob", options={"hunt.colleague": "carol"})
    world.ifc("bob", re.search("<InitialFilterCriteria>.*</InitialFilterCriteria>", GUIDE, re.S)[0])
    return world


def test_it_names_the_whole_api():
    assert [name for name in appserver.__all__ if f"`{name}`" not in GUIDE] == []


def test_it_refuses_an_anonymous_caller(alice, bob):
    alice.calls(bob, headers={"Privacy": "id"})
    alice.expect(433)


def test_it_tries_the_colleague(world, alice, bob, carol):
    alice.calls(bob)
    bob.expect("INVITE")
    world.advance(5)
    bob.expect("CANCEL")
    carol.expect("INVITE").answer()
    alice.expect(200)
