"""The manual must be readable in a checkout, without building the site."""

import re
from pathlib import Path

import pytest

import semistat as ss

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "data" / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def resolves(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_relative_links_resolve(page):
    links = re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page))
    assert [link for link in links if not resolves(link, page)] == []


def test_api_page_names_every_public_name():
    names = list(ss.__all__)
    for name in ss.__all__:
        names += getattr(getattr(ss, name), "__all__", [])
    named = re.findall(r"`(\w+)[(`]", prose(ROOT / "docs/reference/api.md"))
    assert set(names) - set(named) == set()


def test_readme_and_site_list_every_page():
    readme = prose(ROOT / "README.md")
    menu = (ROOT / "docs" / "mkdocs.yml").read_text(encoding="utf-8")
    for page in ROOT.glob("docs/**/*.md"):
        name = page.relative_to(ROOT / "docs").as_posix()
        assert f"(docs/{name})" in readme
        assert f" {name}\n" in menu
    for vignette in ROOT.glob("vignettes/*.py"):
        assert f"vignettes/{vignette.stem}.md" in menu


def test_the_guide_is_short():
    pages = [ROOT / "docs/index.md", *ROOT.glob("docs/guide/*.md")]
    assert 10_000 < sum(len(page.read_text(encoding="utf-8").split()) for page in pages) < 15_000


def test_the_headline_figures_are_measured_ones():
    readme = prose(ROOT / "README.md").split("## Headline figures")[1].split("\n## ")[0]
    measured = " ".join(map(prose, ROOT.glob("docs/measurements/*.md")))
    assert set(re.findall(r"\d\.\d+", readme)) - set(re.findall(r"\d+\.\d+", measured)) == set()
