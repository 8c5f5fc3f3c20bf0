"""Runs the code of a page, for what it prints and draws. Results are kept until the page's code or driftline changes.

A block in a comment that begins with ``<!-- figure`` is run but not shown. A page that needs a data file says so in a
comment, as in ``<!-- needs diary.csv -->``. It is looked for in DRIFTLINE_DATA, by default ../shared/data.

As a script, it stores fresh outputs in the notebooks.
"""

import ast
import hashlib
import io
import os
import pickle
import re
import tempfile
import textwrap
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path
from typing import NamedTuple

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("DRIFTLINE_DATA", ROOT.parent / "shared" / "data"))
CODE = re.compile(r"^```python\n(?P<shown>.*?)^```$|^<!-- figure\n(?P<hidden>.*?)^-->$", re.MULTILINE | re.DOTALL)
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
OF_THIS_RUN = re.compile(r"^driftline: (?:compiling|preparing).*\n|^\S+\.py:\d+: ", re.MULTILINE)


class Output(NamedTuple):
    text: str
    figures: list[bytes]


def needed(page):
    return re.findall(r"<!-- needs (\S+) -->", page.read_text(encoding="utf-8"))


def absent(page):
    return [name for name in needed(page) if not (DATA / name).is_file()]


def of_page(page):
    """An `Output` for each block."""
    text = page.read_text(encoding="utf-8")
    return [Output(*each) for each in _kept(page.stem, text, lambda: [tuple(each) for each in _run(page, text)])]


def of_notebook(path):
    """The notebook after a run from top to bottom. DRIFTLINE_DRAWS shortens its chains."""
    notebook = nbformat.read(path, as_version=4)
    code = "".join(cell.source for cell in notebook.cells) + os.environ.get("DRIFTLINE_DRAWS", "")
    return _kept(path.stem, code, lambda: _executed(notebook))


def _kept(name, code, compute):
    key = hashlib.sha256(_source() + code.encode()).hexdigest()[:16]
    kept = ROOT / ".outputs_cache" / f"{name}-{key}.pickle"
    if not kept.exists():
        results = compute()
        kept.parent.mkdir(exist_ok=True)
        for stale in kept.parent.glob(f"{name}-{'?' * 16}.pickle"):
            stale.unlink()
        kept.write_bytes(pickle.dumps(results))
    return pickle.loads(kept.read_bytes())


def _executed(notebook):
    inline = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=900, record_timing=False).execute(cwd=folder, env=inline)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        for output in (output for output in cell.outputs if "text" in output):
            output.text = OF_THIS_RUN.sub("", output.text)
        cell.outputs = [output for output in cell.outputs if output.get("text") != ""]
    return notebook


@cache
def _source():
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted((ROOT / "src").rglob("*.py")))).digest()


def _run(page, text):
    import matplotlib as mpl
    import pandas as pd

    mpl.use("Agg")
    namespace = {"__name__": "__main__", "PAGE": text}
    display = {"width": 120, "max_columns": 20, "max_rows": 24, "precision": 3}
    options = [each for name, value in display.items() for each in (f"display.{name}", value)]
    with tempfile.TemporaryDirectory() as folder, chdir(folder), pd.option_context(*options):
        for name in needed(page):
            Path(name).write_bytes((DATA / name).read_bytes())
        for block in CODE.finditer(text):
            above = "\n" * text.count("\n", 0, block.start(block.lastgroup))  # for the page's own line numbers
            yield _as_a_cell(ast.parse(above + block[block.lastgroup]), str(page), namespace)


def _as_a_cell(tree, file, namespace):
    """As in a notebook, the value of a last expression is shown too."""
    import matplotlib.pyplot as plt

    from driftline import DriftlineWarning

    last = tree.body.pop().value if isinstance(tree.body[-1], ast.Expr) else ast.Constant(None)
    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DriftlineWarning)
            exec(compile(tree, file, "exec"), namespace)
            value = eval(compile(ast.fix_missing_locations(ast.Expression(last)), file, "eval"), namespace)
        if value is not None and not type(value).__module__.startswith(("matplotlib", "driftline.plots")):
            print(repr(value))
    notes = dict.fromkeys(str(each.message) for each in caught if each.category is DriftlineWarning)
    lines = [textwrap.fill(f"Warning: {note}", 110) for note in notes if note not in printed.getvalue()]
    figures = []
    for figure in map(plt.figure, plt.get_fignums()):
        figure.savefig(image := io.BytesIO(), format="png", dpi=110)
        figures.append(image.getvalue())
    plt.close("all")
    return Output("\n".join([*lines, printed.getvalue()]).strip("\n"), figures)


if __name__ == "__main__":
    for path in NOTEBOOKS:
        nbformat.write(of_notebook(path), path)
