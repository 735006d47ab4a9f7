"""The solver as an object, which holds options and is the one step of its CVXPY chain."""

from typing import Any

import cvxpy as cp

from purecd_atoms.compiler.timing import clock
from purecd_hook.dispatch import NAME
from purecd_model.form.program import program_of
from purecd_model.form.saddle import form_of
from purecd_model.report.form import ModelForm
from purecd_model.runtime.threads import single_threaded_blas

from . import internals as cvx
from .options import SOLVE_OPTIONS, check_options, enforce_on_limit
from .program import read_program
from .session import Reading, Session
from .solved import with_its_integers

CITATION = """@article{alacaoglu2022complexity,
  title   = {On the Complexity of a Practical Primal-Dual Coordinate Method},
  author  = {Alacaoglu, Ahmet and Cevher, Volkan and Wright, Stephen J.},
  journal = {arXiv preprint arXiv:2201.07684},
  year    = {2022}
}"""


class PURECD(cvx.Solver):  # type: ignore[misc]
    """PURE-CD as a CVXPY solver. Pass `solver="PURECD"` or `solver=PURECD()` to `solve`.

    Args:
        **options: Options for every solve with this instance. Those given to `solve` win.
    """

    _is_purecd = True  # how the hook knows an instance without importing this class
    _session: Session
    _options: tuple[tuple[str, Any], ...] = ()

    def __init__(self, **options: Any) -> None:
        super().__init__()
        check_options(_own(options))
        self._options = tuple(sorted(options.items()))

    def __repr__(self) -> str:
        return f"{NAME}({', '.join(f'{name}={value!r}' for name, value in self._options)})"

    def __eq__(self, other: object) -> bool:
        if isinstance(other, PURECD):
            return self._options == other._options
        return not self._options and other == NAME

    def __hash__(self) -> int:
        return hash(NAME)

    def name(self) -> str:
        return NAME

    def import_solver(self) -> None:
        """It is installed wherever this runs."""

    def cite(self, data: Any) -> str:
        return CITATION

    def accepts(self, problem: cp.Problem) -> bool:
        return bool(problem.is_dcp() and not problem.is_mixed_integer())

    def apply(self, problem: cp.Problem) -> tuple[dict[str, Any], dict[str, Any]]:
        started = clock()
        model = self._session.read(problem)
        reading = Reading(problem, model, clock() - started)
        return {"form": model and model.labelled, "model": model, "reading": reading}, {}

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Any:
        options = check_options(_own(dict(self._options)) | (solver_opts or {}))
        with single_threaded_blas():
            solution = self._session.solve(data["reading"], options, warm_start, verbose)
        enforce_on_limit(solution.attr[cp.settings.EXTRA_STATS], options)
        return solution

    def invert(self, solution: cvx.Solution, inverse_data: Any) -> Any:
        return solution


@with_its_integers
def canonicalize(problem: cp.Problem, gp: bool = False) -> ModelForm:
    """The problem as: minimize g(x) + h(Ax) + constant, at its parameters' present values.

    A `Maximize` is negated. With `gp=True`, the form is that of the problem's logarithm.
    """
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"canonicalize takes a cvxpy.Problem, not a {type(problem).__name__}.")
    model = Session(gp).read(problem)
    assert model is not None  # there is no time limit
    return model.labelled


form_of.register(cp.Problem, canonicalize)
program_of.register(cp.Problem, read_program)


def _own(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in SOLVE_OPTIONS}
