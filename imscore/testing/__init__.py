"""The pytest plugin. pytest loads it in every run, so it imports nothing until it is used."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from imscore.testing.sandbox import Sandbox

_SANDBOX: pytest.StashKey[Sandbox] = pytest.StashKey()


@pytest.fixture(name="imscore")
def _imscore(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Sandbox]:
    """An IMS core for this test alone, on free ports and a temporary database."""
    from imscore.testing.sandbox import Sandbox

    options: dict[str, Any] = {"settings": {}}
    for marker in reversed(list(request.node.iter_markers("imscore"))):
        if marker.args:
            raise TypeError("the imscore mark takes settings= and domain=, by name")
        settings = options["settings"] | marker.kwargs.get("settings", {})
        options |= {**marker.kwargs, "settings": settings}
    with Sandbox(tmp_path_factory.mktemp("imscore") / "imscore.db", **options) as sandbox:
        request.node.stash[_SANDBOX] = sandbox
        yield sandbox
        del request.node.stash[_SANDBOX]


def pytest_configure(config: pytest.Config) -> None:
    mark = "imscore(settings={...}, domain=...): how the imscore fixture sets up its core"
    config.addinivalue_line("markers", mark)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    report = (yield).get_result()
    if report.failed and (sandbox := item.stash.get(_SANDBOX, None)):
        report.sections.append(("imscore ladders", sandbox.ladders() or "No request came."))
