"""The page of the manual on layers, and the example, which need PyTorch and JAX."""

import re
import runpy
from pathlib import Path

import pytest

import layer_models as models

ROOT = Path(__file__).parents[2]


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_page_runs():
    for name in ("torch", "jax"):
        models.library(name)
    page = (ROOT / "docs" / "layers.md").read_text(encoding="utf-8")
    blocks, names = re.findall(r"^~~~python\n(.*?)^~~~", page, re.MULTILINE | re.DOTALL), {}
    assert len(blocks) == page.count("~~~py") > 0
    for block in blocks:
        exec(block, names)


def test_training_through_the_layer_beats_least_squares(tmp_path, monkeypatch):
    models.library("torch")
    plt = models.library("matplotlib.pyplot")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    example = runpy.run_path(str(ROOT / "examples" / "portfolio_layer.py"))
    plt.close("all")
    (_, fitted), (_, through) = example["trained"].values()
    assert 0 < through[-1] < 0.8 * fitted[-1] and through[-1] < through[0] / 2
    drawn, stored = (plt.imread(f"{at}/portfolio_layer.png") for at in (".", ROOT / "docs/figures"))
    assert drawn.shape[:2] == stored.shape[:2] and drawn.std() > 0.05


def test_the_benchmark_runs(capsys):
    models.library("torch")
    from benchmarks.__main__ import main

    main(["layers", "--size", "0.05", "--only", "entropy,trend"])
    assert re.findall(r"^\| (\w+) \| [\d.]+ ", capsys.readouterr().out, re.M) == [
        "trend",
        "entropy",
    ]
