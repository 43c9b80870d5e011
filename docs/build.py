"""Build the site, with the vignettes executed: ``python docs/build.py [folder]``."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import jupytext
import nbformat
from nbconvert import MarkdownExporter
from nbconvert.preprocessors import ExecutePreprocessor

import semistat

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent


def render_vignette(folder: Path, source: Path) -> None:
    """Write the executed notebook, its page and its pictures into `folder`."""
    notebook = jupytext.read(source)
    with tempfile.TemporaryDirectory() as scratch:
        runner = ExecutePreprocessor(timeout=600, kernel_name="python3")
        runner.preprocess(notebook, {"metadata": {"path": scratch}})
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # Progress bars mean nothing afterwards, and each summary repeats its warnings.
            cell.outputs = [out for out in cell.outputs if out.get("name") != "stderr"]
    nbformat.write(notebook, folder / f"{source.stem}.ipynb")
    page, resources = MarkdownExporter().from_notebook_node(notebook, {"unique_key": source.stem})
    if not resources["outputs"]:
        raise RuntimeError(f"{source.name} drew no plot.")
    (folder / f"{source.stem}.md").write_text(page, encoding="utf-8")
    for name, picture in resources["outputs"].items():
        (folder / name).write_bytes(picture)


def stage_page(source: Path, target: Path) -> None:
    """Copy a page, turning its links into the checkout into links within the site."""
    text = source.read_text(encoding="utf-8")
    text = re.sub(r"\.\./(vignettes/\w+)\.py\)", r"\1.md)", text)
    text = text.replace("../data/README.md", "datasets.md")
    # The site has no source files: a public name leads to its docstring instead.
    text = re.sub(r"\[(`(\w+)[^`]*`)\]\([./]+semistat/[^)]*\)", r"[\1](api.md#semistat.\2)", text)
    if source.name == "api.md":
        text += "\n## Docstrings\n\n"
        text += "".join(
            f"::: semistat.{name}\n" for name in sorted(semistat.__all__, key=str.lower)
        )
    target.write_text(text, encoding="utf-8")


def main() -> None:
    # The kernels inherit this. Under any other backend the pages would lack their plots.
    os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
    site = Path(sys.argv[1] if len(sys.argv) > 1 else ROOT / "site").resolve()
    with tempfile.TemporaryDirectory() as scratch:
        pages = Path(scratch, "docs")
        shutil.copytree(DOCS, pages, ignore=shutil.ignore_patterns("*.py", "*.yml", "__pycache__"))
        for page in DOCS.rglob("*.md"):
            stage_page(page, pages / page.relative_to(DOCS))
        shutil.copy(ROOT / "data" / "README.md", pages / "datasets.md")
        (vignettes := pages / "vignettes").mkdir()
        with ProcessPoolExecutor(2) as pool:
            list(pool.map(partial(render_vignette, vignettes), sorted(ROOT.glob("vignettes/*.py"))))
        settings = shutil.copy(DOCS / "mkdocs.yml", scratch)
        mkdocs = [sys.executable, "-m", "mkdocs", "build", "--strict"]
        subprocess.run([*mkdocs, "-f", settings, "-d", site], check=True)
    print(f"Built {site / 'index.html'}")


if __name__ == "__main__":
    main()
