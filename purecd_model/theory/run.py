"""One run of a method, to be stepped through."""

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Point

from .first_order import classic, dual_averaging, own
from .first_order.deterministic import Deterministic
from .first_order.generated import Generated
from .inputs import Pair, Problem, whole
from .instance import Instance
from .method import OWN_METHOD, SCHEDULES, Method, MethodLike
from .paper.coordinate import Coordinate

CLASSIC = {
    function.__name__: function
    for function in (
        classic.subgradient,
        classic.gradient_descent,
        classic.proximal_gradient,
        classic.fista,
        classic.admm,
        classic.accelerated_pdhg,
    )
}
DUAL_AVERAGING = {"vrpda": dual_averaging.vrpda, "clvr": dual_averaging.clvr}


def is_random(method: Method) -> bool:
    if method.kind == OWN_METHOD:
        return own.draws(method.name)
    return method.kind in (*SCHEDULES, "spdhg", "adaptive", *DUAL_AVERAGING)


def _state(instance: Instance, method: Method, seed: int) -> Coordinate | Deterministic | Generated:
    kind = method.kind
    rng = np.random.default_rng(seed)
    if kind == OWN_METHOD:
        return Generated(instance, method, own.iterates(instance, method.name, str(method), rng), 1)
    if kind in CLASSIC:
        return Generated(instance, method, CLASSIC[kind](instance, method), 1)
    if kind in DUAL_AVERAGING:
        return Generated(instance, method, DUAL_AVERAGING[kind](instance, rng), instance.n)
    if kind in ("gda", "pdhg"):
        return Deterministic(instance, method)
    return Coordinate(instance, method, seed)


class Run:
    """A method at iteration `k`. It starts from `start` = (x, y), or zero, moved into the domains.

    The iterates depend on the seed, but not on how the iterations are split among calls of `step`.
    """

    def __init__(
        self,
        problem: Problem | Instance,
        method: MethodLike,
        *,
        seed: int = 0,
        start: Pair | None = None,
    ):
        self.method = Method.of(method)
        seed = whole("seed", seed, 0)
        if self.method.name == "adaptive":
            raise ValueError('"adaptive" has no single iterations. Give it to theory.compare.')
        instance = problem if isinstance(problem, Instance) else Instance(problem, start)
        self._state = _state(instance, self.method, seed)

    def __repr__(self) -> str:
        return f"Run({str(self.method)!r}, k={self.k})"

    def step(self, iterations: int = 1) -> "Run":
        """Go on by this many iterations. Returns the run itself."""
        with np.errstate(all="ignore"):  # diverging is a result
            self._state.advance(whole("iterations", iterations, 0))
        return self

    def output(self) -> Point:
        """The (x, y) that the theorem is about: an average, a random iterate or the last one."""
        with np.errstate(all="ignore"):
            return self._state.output()

    @property
    def k(self) -> int:
        return self._state.k

    @property
    def per_pass(self) -> int:
        """Iterations in one pass over the data: n if each draws one row, and otherwise 1."""
        return self._state.per_pass

    @property
    def row(self) -> int | None:
        """The row that the last iteration drew, if it drew one."""
        return self._state.row if self._state.row >= 0 else None

    @property
    def x(self) -> Array:
        return self._state.iterate().x

    @property
    def y(self) -> Array:
        return self._state.iterate().y

    @property
    def tau(self) -> Array:
        """For the coming iteration, like `sigma` and `theta`."""
        return self._state.current()[0]

    @property
    def sigma(self) -> Array:
        return self._state.current()[1]

    @property
    def theta(self) -> Array:
        return self._state.current()[2]
