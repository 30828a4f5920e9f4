"""The example in docs/services.md."""

import re
import sys
from types import ModuleType

import pytest

from imscore import core
from tests.support.needs import ROOT
from tests.support.world import criterion


@pytest.fixture
def world(make_world, monkeypatch):
    (source,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/services.md").read_text(), re.S)
    module = ModuleType("imscore_hunt")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(source, vars(module))
    installed = {**core.installed_services(), "hunt": module.Hunt}
    monkeypatch.setattr(core, "installed_services", lambda: installed)
    world = make_world({"hunt.seconds": 5})
    world.subscriber("bob", options={"hunt.colleague": "carol"})
    world.ifc("bob", criterion("sip:hunt.as.ims.test"))
    return world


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
