"""LPs from a folder of MPS files. HiGHS reads them, so that no solver gets a reader of its own."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array


def files(folder: Path) -> dict[str, Path]:
    found = sorted(path for path in folder.glob("*") if path.name.endswith((".mps", ".mps.gz")))
    if not found:
        raise SystemExit(f"{folder} holds no .mps or .mps.gz file")
    return {path.name.removesuffix(".gz").removesuffix(".mps"): path for path in found}


def read(path: Path) -> cp.Problem:
    """The file's LP, with any integer variables relaxed."""
    import highspy

    reader = highspy.Highs()
    reader.silent()
    if reader.readModel(str(path)) == highspy.HighsStatus.kError:
        raise ValueError(f"{path} is not a valid MPS file")
    if reader.getHessianNumNz():
        raise ValueError(f"{path} has a quadratic objective; only LPs are read")
    lp = reader.getLp()
    entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    A = sp.csc_array(entries, shape=(lp.num_row_, lp.num_col_)).tocsr()
    x, constraints = cp.Variable(lp.num_col_), []
    for mask, relation, bound in _sides(np.array(lp.row_lower_), np.array(lp.row_upper_)):
        constraints.append(getattr(A[mask] @ x, relation)(bound[mask]))
    for mask, relation, bound in _sides(np.array(lp.col_lower_), np.array(lp.col_upper_)):
        constraints.append(getattr(x[mask], relation)(bound[mask]))
    sense = cp.Maximize if lp.sense_ == highspy.ObjSense.kMaximize else cp.Minimize
    return cp.Problem(sense(np.array(lp.col_cost_) @ x + lp.offset_), constraints)


def _sides(lower: Array, upper: Array) -> list[tuple[Array, str, Array]]:
    sides = [
        (lower == upper, "__eq__", lower),
        ((lower != upper) & np.isfinite(lower), "__ge__", lower),
        ((lower != upper) & np.isfinite(upper), "__le__", upper),
    ]
    return [side for side in sides if side[0].any()]
