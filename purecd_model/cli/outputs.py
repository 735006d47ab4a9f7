"""The JSON report, the CSV files and the picture."""

import io
import json
import math
import os
from importlib.util import find_spec
from pathlib import Path

from purecd_model import Report
from purecd_model.files import FileProblem
from purecd_model.files.writing.disk import is_stream
from purecd_model.frontend.names import entry_name
from purecd_model.report import table

# Programs rely on this number, so it changes only if a key is removed or changes its meaning.
JSON_FORMAT = 1
PICTURE_FORMATS = ("png", "svg", "pdf")


class Mistake(Exception):
    """Bad usage or input, with the sentence that says so."""


def as_json(report: Report, problem: FileProblem, file: str, warnings: list[str]) -> str:
    figures = ("objective", "dual_objective", "gap", "violation")
    conflict = [
        {"kind": constraint.label, "name": entry_name(constraint, "", row)}
        for constraint, rows in zip(report.conflict, report.conflict_rows, strict=True)
        for row in rows
    ]
    content = {
        "format": JSON_FORMAT,
        "file": file,
        "rows": len(problem.row_names),
        "columns": len(problem.column_names),
        "status": report.status,
        "reason": report.reason,
        "limit": report.limit,
        **{name: _finite(getattr(report, name)) for name in figures},
        "epochs": report.epochs,
        "finished_by": report.finished_by,
        "method": report.method,
        "conflict": conflict,
        "runaway": list(report.runaway),
        "timings": report.timings,
        "warnings": warnings,
    }
    return json.dumps(content, indent=2, allow_nan=False)


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def as_csv(problem: FileProblem) -> bytes:
    kinds = (("column", problem.columns()), ("row", problem.rows()))
    rows = ((name, kind, *rest) for kind, entries in kinds for name, *rest in entries)
    return table.as_csv(["name", "kind", "value", "dual"], rows)


def as_picture(report: Report, path: str) -> bytes:
    import matplotlib
    from matplotlib.figure import Figure

    matplotlib.use("agg")
    figure = report.plot().figure
    assert isinstance(figure, Figure)
    picture = io.BytesIO()
    figure.savefig(picture, format=_extension(path))
    return picture.getvalue()


def _extension(path: str) -> str:
    return Path(path).suffix[1:].lower()


def check_paths(
    model: str, values: str | None, solution: str | None, plot: str | None, sensitivity: str | None
) -> None:
    """Before the solve, whose result a bad path would lose."""
    taken = {os.path.realpath(model): "the model"}
    if values is not None:
        taken[os.path.realpath(values)] = "the values"
    tables = (("--solution", solution), ("--sensitivity", sensitivity))
    for flag, path in (*tables, ("--plot", plot)):
        if path is None:
            continue
        target = Path(os.path.realpath(path))
        if str(target) in taken:
            raise Mistake(f"{flag} {path} would overwrite {taken[str(target)]}.")
        taken[str(target)] = f"the {flag[2:]}"
        if target.is_dir() or path.endswith(("/", os.sep)):
            raise Mistake(f"{flag} needs the name of a file, but {path!r} is a folder.")
        if is_stream(path):
            continue
        if not target.parent.is_dir():
            raise Mistake(f"{flag} {path}: there is no folder {target.parent}.")
        if not all(os.access(p, os.W_OK) for p in (target.parent, target) if p.exists()):
            raise Mistake(f"{flag} {path}: you may not write there.")
    for flag, path in tables:
        if path is not None and _extension(path) in ("mps", "qps", "lp", "gz"):
            raise Mistake(f"{flag} writes CSV, but {path} is named like a model.")
    if plot is not None and _extension(plot) not in PICTURE_FORMATS:
        raise Mistake(f"--plot {plot}: the name must end in .png, .svg or .pdf.")
    if plot is not None and find_spec("matplotlib") is None:
        raise Mistake("--plot needs Matplotlib: pip install matplotlib")
