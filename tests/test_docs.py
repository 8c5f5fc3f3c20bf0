"""The README and the manual: their code runs, their links resolve, and the site has the whole API."""

import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from markdown.extensions.toc import slugify

import driftline as dl
from driftline.plots.accessor import Plots
from driftline.results.common import INTERNAL, Analyses
from driftline.spec.result import Result

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def blocks(page):
    """Each Python block, padded so that a traceback gives the page's own line numbers."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, each.start(2)) + each[2] for each in FENCED.finditer(text) if each[1] == "python"
    ]


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    return {slugify(heading, "-") for heading in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning", "ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks(page):
        exec(compile(block, page, "exec"), namespace)
        plt.close("all")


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
def test_the_site_builds_and_its_reference_is_complete(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    build = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert build.returncode == 0, build.stderr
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
