"""The manual points only at what exists."""

import re

import pytest

from tests.support.needs import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name}" not in readme] == []


def test_every_clause_has_a_status_and_every_named_test_exists():
    existing = {
        (file.name, name)
        for file in ROOT.glob("tests/**/test_*.py")
        for name in re.findall(r"def (test_\w+)", file.read_text())
    }
    rows = re.findall(r"^\|.*\|(.*)\|$", (ROOT / "docs/conformance.md").read_text(), re.M)
    statuses = [status.strip() for status in rows if status.strip() not in ("Status", "---")]
    assert len(statuses) > 100
    for status in statuses:
        named = set(re.findall(r"(test_\w+\.py)::(?:\w+::)?(test_\w+)", status))
        assert named <= existing, status
        assert status.startswith(("adapted: ", "absent: ")) or (
            status.startswith("done") and named
        ), status
