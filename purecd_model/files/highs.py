"""The reader of HiGHS, and nothing else of it."""

import os
import re
import tempfile
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .errors import Fault

OPTIONS = {
    "log_to_console": False,
    # By default HiGHS drops or refuses the numbers that its own solvers would dislike.
    "small_matrix_value": 1e-12,
    "large_matrix_value": 1e300,
    "infinite_cost": 1e300,
}


@dataclass
class Side:
    """The rows or the columns."""

    names: list[str]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]


@dataclass
class Model:
    """Optimize cost'x + x'Qx / 2 + offset, with A x between the rows' limits."""

    maximize: bool
    cost: NDArray[np.float64]
    offset: float
    triangle: sp.csc_array | None
    """The lower triangle of Q."""
    A: sp.csc_array
    rows: Side
    columns: Side
    discrete: list[int]
    """The integer, semi-integer and semi-continuous columns."""
    semi: list[int]
    """The columns that may be 0 as well as between their bounds."""
    notes: list[str]


def read_text(text: bytes, extension: str) -> Model:
    import highspy

    highs, kinds = highspy.Highs(), highspy.HighsLogType
    log: list[tuple[Any, str]] = []
    for option, value in OPTIONS.items():
        highs.setOptionValue(option, value)
    highs.cbLogging.subscribe(lambda event: log.append((event.data_out.log_type, event.message)))
    handle, path = tempfile.mkstemp(f".{extension}")  # HiGHS reads only files, by their extension
    try:
        with open(handle, "wb") as file:
            file.write(text)
        status = highs.readModel(path)
    finally:
        os.remove(path)
    if status == highspy.HighsStatus.kError:
        causes = [_reworded(message, path) for kind, message in log if kind == kinds.kError]
        raise Fault(causes[0] if causes else f"it is not a valid {extension.upper()} file.")
    notes = [_reworded(message, path) for kind, message in log if kind == kinds.kWarning]

    model, types = highs.getModel(), highspy.HighsVarType
    lp, size = model.lp_, model.lp_.num_col_
    discrete = {j: kind for j, kind in enumerate(lp.integrality_) if kind != types.kContinuous}
    return Model(
        maximize=lp.sense_ == highspy.ObjSense.kMaximize,
        cost=np.array(lp.col_cost_, float),
        offset=lp.offset_,
        triangle=_matrix(model.hessian_, size, size) if model.hessian_.dim_ else None,
        A=_matrix(lp.a_matrix_, lp.num_row_, size),
        rows=Side(lp.row_names_, _array(lp.row_lower_), _array(lp.row_upper_)),
        columns=Side(lp.col_names_, _array(lp.col_lower_), _array(lp.col_upper_)),
        discrete=list(discrete),
        semi=[j for j, kind in discrete.items() if kind != types.kInteger],
        notes=list(dict.fromkeys(notes)),
    )


def _array(values: list[Any], dtype: Any = float) -> NDArray[Any]:
    return np.fromiter(values, dtype, len(values))


def _matrix(matrix: Any, rows: int, columns: int) -> sp.csc_array:
    values = _array(matrix.value_)
    if not values.size:
        return sp.csc_array((rows, columns))
    index, start = _array(matrix.index_, np.int32), _array(matrix.start_, np.int32)
    return sp.csc_array((values, index, start), shape=(rows, columns))


def _reworded(message: str, path: str) -> str:
    """Without the temporary file's name, and without HiGHS as the one that refuses."""
    message = re.sub(r"^(ERROR|WARNING): *", "", message.rstrip()).replace(" by HiGHS", "")
    message = message.replace("HighsSparseMatrix User matrix", "The")
    if "\n" not in message:  # padded for a table
        message = " ".join(message.split())
    if place := re.search(rf"\n *--> {re.escape(path)}:(\d+):\d+", message):
        message = f"line {place[1]}: {message.replace(place[0], '')}"
    return message.replace(path, "the file")
