"""Run the examples, and store their pictures here. Name some to run only those."""

import runpy
import sys
from contextlib import chdir
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

HERE = Path(__file__).resolve().parent
EXAMPLES = HERE.parents[1] / "examples"


def redraw(name):
    with chdir(HERE):
        runpy.run_path(str(EXAMPLES / f"{name}.py"))
    plt.close("all")
    path = HERE / f"{name}.png"
    # A palette makes the file a third of the size.
    Image.open(path).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE).save(
        path, optimize=True
    )


if __name__ == "__main__":
    plt.switch_backend("agg")
    plt.show = lambda: None
    drawing = (path.stem for path in sorted(EXAMPLES.glob("*.py")) if "savefig" in path.read_text())
    for name in sys.argv[1:] or drawing:
        print(f"{name}:")
        redraw(name)
