"""Puts each block's output under it, and makes the notebooks pages of the site."""

import base64
import re
import sys
from pathlib import Path

from mkdocs.structure.files import File

sys.path.insert(0, str(Path(__file__).parent))
import outputs

_pages = {}


def on_files(files, config):
    def picture(name, image, folder=""):
        files.append(File.generated(config, f"{folder}figures/{name}.png", content=image))
        return f"![The figure that this code draws](figures/{name}.png)"

    for file in files.documentation_pages():
        _pages[file.src_uri] = _with_outputs(Path(file.abs_src_path), picture)
    for path in outputs.NOTEBOOKS:
        files.append(File.generated(config, f"notebooks/{path.name}", content=path.read_bytes()))
        files.append(File.generated(config, f"notebooks/{path.stem}.md", content=_notebook(path, picture)))
    return files


def on_page_markdown(markdown, page, **_):
    return _pages.get(page.file.src_uri, markdown)


def _printed(text):
    return f'<div class="output" markdown>\n\n```text\n{text}\n```\n\n</div>'


def _with_outputs(page, picture):
    text = re.sub(r"\.\./notebooks/([\w-]+)\.ipynb", r"notebooks/\1.md", page.read_text(encoding="utf-8"))
    if absent := outputs.absent(page):
        return text.replace("\n", f"\n\n> This page was built without `{absent[0]}`, so it shows no results.\n", 1)
    results = enumerate(outputs.of_page(page) if outputs.CODE.search(text) else [])

    def with_output(block):
        number, (printed, figures) = next(results)
        parts = [block[0], _printed(printed) if printed else ""] if block["shown"] else []
        return "\n\n".join(parts + [picture(f"{page.stem}-{number}-{i}", each) for i, each in enumerate(figures)])

    return outputs.CODE.sub(with_output, text)


def _notebook(path, picture):
    parts = []
    for cell in outputs.of_notebook(path).cells:
        source = cell.source
        if cell["cell_type"] == "markdown":
            parts.append(re.sub(r"\(([\w-]+)\.ipynb\)", r"(\1.md)", source.replace("](../docs/", "](../")))
            continue
        parts.append(f"```python\n{source}\n```")
        for output in cell["outputs"]:
            data = output.get("data", {})
            if "image/png" in data:
                parts.append(picture(f"{path.stem}-{len(parts)}", base64.b64decode(data["image/png"]), "notebooks/"))
            else:
                parts.append(_printed((output.get("text") or data["text/plain"]).rstrip()))
    return "\n\n".join([*parts, f"[Download this notebook]({path.name})"])
