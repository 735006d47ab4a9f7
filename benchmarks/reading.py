"""`purecd_model.read`, with its checks and its CVXPY problem, against highspy's reader alone."""

import gzip
import tempfile
import warnings
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import highspy
import numpy as np
import scipy.sparse as sp

import purecd_model

from . import data, public
from .isolate import seconds_of
from .tables import figure, table


def _highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.silent()
    return highs


def _written(folder: Path, size: float) -> Iterator[Path]:
    """One sparse LP in each format, and with a quadratic objective."""
    rng, rows, columns = np.random.default_rng(0), round(20_000 * size), round(40_000 * size)
    A, highs = data.scattered(rng, rows, columns, 12), _highs()
    highs.addVars(columns, np.zeros(columns), np.where(rng.random(columns) < 0.3, 10, np.inf))
    highs.changeColsCost(columns, np.arange(columns), rng.normal(size=columns).round(4))
    limits = np.full(rows, -np.inf), rng.uniform(1, 9, rows).round(4)
    highs.addRows(rows, *limits, A.nnz, A.indptr, A.indices, A.data.round(4))
    for name in ("lp.mps", "lp.lp"):
        highs.writeModel(str(folder / name))
        yield folder / name
    (folder / "lp.mps.gz").write_bytes(gzip.compress((folder / "lp.mps").read_bytes()))
    yield folder / "lp.mps.gz"
    Q = sp.diags_array([2.0, -1.0], offsets=[0, -1], shape=(columns, columns), format="csc")
    highs.passHessian(
        columns, Q.nnz, highspy.HessianFormat.kTriangular, Q.indptr, Q.indices, Q.data
    )
    highs.writeModel(str(folder / "qp.mps"))
    yield folder / "qp.mps"


def _seconds(path: Path) -> list[float]:
    """Ours and highspy's: the best of five, taken in turns."""

    def alone() -> None:
        if _highs().readModel(str(path)) == highspy.HighsStatus.kError:
            raise SystemExit(f"highspy cannot read {path}")

    with warnings.catch_warnings(action="ignore"):
        pairs = [(seconds_of(purecd_model.read, path, True), seconds_of(alone)) for _ in range(5)]
    return np.min(pairs, axis=0).tolist()


def run(args: Namespace) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        if args.folder:
            paths = public.programs(args.folder)
        else:
            paths = list(_written(Path(scratch), args.size))
        times = {path.name: _seconds(path) for path in paths}
    times["all"] = np.sum(list(times.values()), axis=0).tolist()
    rows = [
        [name, figure(1000 * ours), figure(1000 * theirs), f"{figure(ours / theirs)}x"]
        for name, (ours, theirs) in times.items()
    ]
    return table(["File", "`read`, ms", "highspy, ms", "Ratio"], rows)
