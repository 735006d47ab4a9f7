"""Model files: MPS, QPS and CPLEX LP."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from .errors import Fault, FileError, FileWarning
from .formats import parse
from .model import Model
from .problem import Entry, FileProblem, build, require_continuous
from .text import load
from .writing import format_of, save, write

__all__ = ["Entry", "FileError", "FileProblem", "FileWarning", "read", "write"]


def read(
    path: str | os.PathLike[str], relax: bool = False, *, keep_integers: bool = False
) -> FileProblem:
    """Read an LP or a QP from an MPS (fixed or free), QPS or CPLEX LP file, plain or gzipped.

    The format is told from the content, so the file's name does not matter. What the reader
    skips or doubts is issued as a `FileWarning`.

    Args:
        path: The file.
        relax: Treat integer and semi-continuous columns as continuous. Otherwise they are refused.
        keep_integers: Make the integer columns integer entries of the variable, for another solver
            or for the option `integers`.

    Returns:
        A `cvxpy.Problem` that keeps the names of its rows and columns.

    Raises:
        FileError: The file is damaged, is not a model, or is not a continuous LP or QP.
        OSError: The file cannot be opened.
    """
    if relax and keep_integers:
        raise ValueError("Pass relax=True or keep_integers=True, but not both.")
    name = os.fspath(path)
    with _faults_of(name):
        model = _model_in(name, relax)
        require_continuous(model, keep_integers)
        return build(model, name)


def convert(source: str, target: str, relax: bool) -> list[tuple[str, str]]:
    """Write one file's model to another. Returns each name that was changed, and its new one.

    It does not pass through CVXPY, so the model need not be convex.
    """
    format_of(target)
    with _faults_of(source):
        return save(_model_in(source, relax), target)


def _model_in(name: str, relax: bool) -> Model:
    model = parse(load(name))
    for note in model.notes:
        warnings.warn(f"{name}: {note}", FileWarning, stacklevel=3)
    if relax:
        model.relax()
    return model


@contextmanager
def _faults_of(name: str) -> Iterator[None]:
    try:
        yield
    except Fault as fault:
        raise FileError(f"{name}: {fault}") from None
