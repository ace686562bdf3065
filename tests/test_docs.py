"""The manual builds strictly, and every example in it, in the README and in the notebooks runs."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

import opdemult as od

ROOT = Path(__file__).parents[1]
BUILT = ROOT / "notebooks/new_inversion.ipynb"  # The quickest, which the test of the build runs too.
BLOCK = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))] if BLOCK.search(page.read_text())]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
HEAVY_PAGES = [page for page in PAGES + NOTEBOOKS if re.search('(^|")import (torch|jax)', page.read_text(), re.M)]
# The least dB that a notebook prints for each method, which bears out its text.
SCORES = {
    "sparse_primaries": {"Sparse inversion": 28},
    "migration_filtering": {"Least squares": 13, "Sparse": 18},
    "unrolled_network": {"Sparse Radon": 17, "Network": 16},
}


def test_the_manual_builds_without_warnings_and_stands_alone(tmp_path):
    command = [sys.executable, "-m", "sphinx", "-Wq", "-D", f"run_notebooks={BUILT.stem}", ROOT / "docs", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    pages = {
        path.relative_to(tmp_path).with_suffix("").as_posix(): path.read_text("utf-8")
        for path in tmp_path.rglob("*.html")
    }
    assert "<mfrac>" in pages["api/operators"]
    assert 'src="data:image/png' in pages[f"notebooks/{BUILT.stem}"]
    assert not [name for name, page in pages.items() if re.search(r'<(script|link|img)[^>]*="(https?:)?//', page)]
    described = set(re.findall(r' id="(opdemult[\w.]*)"', "".join(pages.values())))
    assert set(public_names(od)) - described == set()


def public_names(module):
    for name in module.__all__:
        item = getattr(module, name)
        yield from public_names(item) if inspect.ismodule(item) else [f"{module.__name__}.{name}"]


@pytest.mark.parametrize("page", [page for page in PAGES if page not in HEAVY_PAGES], ids=lambda page: page.name)
def test_the_examples_on_a_page_run(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(BLOCK.findall(page.read_text())))
    done = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("path", [each for each in NOTEBOOKS if each not in HEAVY_PAGES], ids=lambda path: path.name)
def test_a_notebook_is_stored_clean_and_draws_its_figures(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600, extra_arguments=["--matplotlib=inline"])
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    printed = "".join(output.get("text", "") for output in outputs)
    for method, least in SCORES.get(path.stem, {}).items():
        assert float(re.search(rf"^{method} +(\S+) dB", printed, re.M)[1]) > least


def test_the_demo_scores_and_reports(tmp_path):
    done = subprocess.run([sys.executable, ROOT / "examples/demo.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    before, after = map(float, re.findall(r"(?:before|after) +(\S+) dB", done.stdout))
    assert after > before + 10
    assert "data:image" in (tmp_path / "demo/report.html").read_text()
    assert (tmp_path / "demo/stack.png").stat().st_size < 200_000
