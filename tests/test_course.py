"""The notebooks of the course run from top to bottom. Their worked answers check themselves."""

import re
from pathlib import Path

import pytest

import purecd_model

nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
pytest.importorskip("matplotlib.pyplot")  # builds the font cache, which a notebook would announce
ROOT = Path(__file__).parents[1]
NOTEBOOKS = [
    "1_simplex",
    "2_lp_duality_and_sensitivity",
    "3_kkt_and_derivatives",
    "4_interior_points",
    "5_prox_and_conjugates",
    "6_saddle_problems_and_duals",
    "7_why_extrapolate",
    "8_rates_and_restarts",
    "9_decomposition",
]


def read(name):
    return nbformat.read(ROOT / "course" / f"{name}.ipynb", as_version=4)


def test_every_notebook_is_run_here_and_listed_in_the_docs():
    assert sorted(path.stem for path in (ROOT / "course").glob("*.ipynb")) == NOTEBOOKS
    page = (ROOT / "docs" / "teaching.md").read_text(encoding="utf-8")
    assert all(name in page for name in NOTEBOOKS)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_every_exercise_has_its_answer(name):
    text = "\n".join(cell.source for cell in read(name).cells)
    assert text.count("**Exercise ") == text.count("**Answer ") >= 3


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_opens_with_the_install_line_and_assumes_only_earlier_notebooks(name):
    cells = read(name).cells
    install, imports, *_ = (cell.source for cell in cells if cell.cell_type == "code")
    assert install.endswith(
        'if not find_spec("purecd_model"):\n    %pip install --quiet "..[plot]"'
    )
    assert "purecd_model.load_kernels()" in imports
    assert cells[0].source.startswith(f"# {name[0]}. ")
    assumed = cells[1].source.splitlines()[0]
    assert assumed.startswith("**Assumes**") and max(re.findall(r"\d", assumed + "0")) < name[0]


@pytest.fixture(scope="module")
def compiled():
    """A notebook that has to compile says so, which would count as a warning."""
    purecd_model.load_kernels()


@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_runs_without_warnings_and_draws(name, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # it would displace the notebook's own
    notebook = nbclient.execute(read(name), cwd=tmp_path, timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    pictures = sum("image/png" in output.get("data", ()) for output in outputs)
    assert pictures == sum("plt.show()" in cell.source for cell in notebook.cells) > 0
