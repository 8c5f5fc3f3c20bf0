"""The README and the manual: their code runs, their links resolve, and the site has the whole API."""

import re
import subprocess
import sys
from pathlib import Path

import nbformat
import outputs
import pytest
import shared_data
from markdown.extensions.toc import slugify

import driftline as dl
from driftline.plots.accessor import Plots
from driftline.results.common import INTERNAL, Analyses
from driftline.spec.result import Result

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


def prose(page):
    return outputs.CODE.sub("", FENCED.sub("", text_of(page)))


def anchors(page):
    return {slugify(heading, "-") for heading in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)}


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if outputs.CODE.search(text_of(page))], ids=lambda page: page.name
)
def test_the_code_runs_and_shows_something(page):
    if outputs.absent(page):
        shared_data.folder()
    assert any(each.text or each.figures for each in outputs.of_page(page))


@pytest.fixture
def few_draws(monkeypatch):
    monkeypatch.setenv("DRIFTLINE_DRAWS", "60")


def count_figures(notebook):
    return sum("image/png" in each.get("data", {}) for cell in notebook.cells for each in cell.get("outputs", []))


@pytest.mark.slow
@pytest.mark.parametrize("path", outputs.NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws_its_figures(path, few_draws):
    assert count_figures(outputs.of_notebook(path)) == count_figures(nbformat.read(path, as_version=4)) > 0


@pytest.mark.slow
def test_the_readme_shows_what_its_code_prints():
    assert f"```text\n{outputs.of_page(PAGES[0])[0].text}\n```" in text_of(PAGES[0])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def own_members(*classes):
    return {name for each in classes for name in vars(each) if not name.startswith("_")}


@pytest.mark.slow
def test_the_site_builds_and_its_reference_is_complete(tmp_path, few_draws):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    build = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert build.returncode == 0, build.stderr
    assert (tmp_path / "plots.html").read_text(encoding="utf-8").count('src="figures/') >= 14
    assert 'src="figures/' in (tmp_path / "notebooks" / "1-first-fit.html").read_text(encoding="utf-8")
    html = (tmp_path / "reference.html").read_text(encoding="utf-8")

    members = {
        "": set(dl.__all__),
        "ops.": set(dl.ops.__all__),
        "Model.": own_members(dl.Model),
        "Fit.": own_members(dl.Fit, Analyses, Result) - INTERNAL,
        "Posterior.": own_members(dl.Posterior, Analyses, Result) - INTERNAL,
        "plots.accessor.Plots.": own_members(Plots),
    }
    wanted = {f"driftline.{owner}{name}" for owner, names in members.items() for name in names}
    listed = set(re.findall(r'<h\d id="([\w.]+)"', html))
    assert wanted - listed == set()
    assert not [name for name in listed if "._" in name or name.endswith(".derive")], "internals should be left out"
    assert html.count("is the outcome less the formula") == 2, "assigned methods should show their docstrings"
    assert "{shared}" not in html and "{formula and data}" not in html
    assert html.count("Latent factors and the outcomes that measure them") >= 2, "constructors should list keywords"
