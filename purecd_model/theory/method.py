"""A method by name, with whatever a student has changed."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from purecd_atoms.compiled import Array
from purecd_model.engine.task import SCHEDULES

from .inputs import numbers

STEP_OPTIONS = ("tau", "sigma", "theta", "probabilities")
METHOD_OPTIONS = {
    **dict.fromkeys(SCHEDULES[:2], ("gamma", *STEP_OPTIONS, "output")),
    **dict.fromkeys(SCHEDULES[2:], (*STEP_OPTIONS, "output")),
    "gda": ("gamma", "tau", "sigma", "output"),
    "pdhg": ("gamma", "tau", "sigma", "theta", "output"),
    "spdhg": ("gamma", *STEP_OPTIONS, "output"),
    "subgradient": ("tau", "output"),
    "gradient_descent": ("tau", "output"),
    "proximal_gradient": ("tau", "output"),
    "fista": ("tau", "output"),
    "admm": ("tau", "output"),
    "accelerated_pdhg": ("gamma", "tau", "sigma", "output"),
    "vrpda": ("output",),
    "clvr": ("output",),
    "adaptive": ("scaling", "restarts", "polish"),
}
OWN_METHOD = "own"  # stands for a student's function, where the tables here go by name
RETURNS = {  # what a method returns, if not its last iterate
    **dict.fromkeys(("dense", "dense_gap", "subgradient", "vrpda", "clvr"), "average"),
    "sparse": "random",
}
Setting = ArrayLike | Callable[[Array], ArrayLike] | None


@dataclass(frozen=True, eq=False)
class Method:
    """A method's name, or a function of your own. A bare name or function does as well.

    The names are those of `SCHEDULES`, "adaptive", "gda", "pdhg", "accelerated_pdhg", "spdhg",
    "subgradient", "gradient_descent", "proximal_gradient", "fista", "admm", "vrpda" and "clvr".

    `tau`, `sigma`, `theta` and `probabilities` each take a number, an array, or a function of
    the array that the method would use, such as `lambda tau: 2 * tau`. They set the first
    iteration's values; steps that change with k then change by the theorem's factors.
    """

    name: Any
    _: KW_ONLY
    gamma: float = 0.99
    """The paper's margin in the step condition, between 0 and 1."""
    tau: Setting = None
    sigma: Setting = None
    theta: Setting = None
    probabilities: Setting = None
    """Weights of the rows, which need not add up to 1."""
    output: str | None = None
    """"last", or "average" where one is kept, in place of the method's own output."""
    scaling: bool = True
    restarts: bool = True
    polish: bool = False
    label: str | None = None
    """What a comparison calls it."""

    def __post_init__(self) -> None:
        if not (
            callable(self.name) or (isinstance(self.name, str) and self.name in METHOD_OPTIONS)
        ):
            raise ValueError(
                f"There is no method {self.name!r}. Choose from {', '.join(METHOD_OPTIONS)}, or "
                "pass a function of (form, x, y). The simplex and interior-point methods make no "
                "passes, so only plot_path takes their names."
            )
        if not (isinstance(self.gamma, Real) and 0 < self.gamma < 1):
            raise ValueError(
                f"gamma must be above 0 and below 1, but it is {self.gamma!r}. "
                "To break the step condition, set tau or sigma."
            )
        for switch in METHOD_OPTIONS["adaptive"]:
            value = getattr(self, switch)
            if not isinstance(value, bool | np.bool_):
                raise ValueError(f"{switch} must be True or False, but it is {value!r}.")
        own = METHOD_OPTIONS.get(self.kind, ("output",))
        for option in self._changed():
            if option not in own:
                raise ValueError(
                    f'"{self._title}" has no {option} to set. It has {", ".join(own)}.'
                )
        outputs = ("last",) if self.name in SCHEDULES[2:] else ("last", "average")
        if self.output not in (None, *outputs):
            raise ValueError(
                f'The output of "{self._title}" may be {outputs}, not {self.output!r}.'
            )

    @classmethod
    def of(cls, method: "MethodLike") -> "Method":
        return method if isinstance(method, Method) else cls(method)

    @property
    def kind(self) -> str:
        """Its name, or "own" for a function."""
        return OWN_METHOD if callable(self.name) else self.name

    @property
    def returns(self) -> str:
        """ "last", "average" or "random"."""
        return self.output or RETURNS.get(self.kind, "last")

    @property
    def proved(self) -> bool:
        """Whether this is a theorem's schedule, unchanged."""
        return self.name in SCHEDULES and set(self._changed()) <= {"gamma"}

    def __str__(self) -> str:
        text = ", ".join(_setting(option, getattr(self, option)) for option in self._changed())
        return str(self.label or (f"{self._title} ({text})" if text else self._title))

    def number(self, option: str, default: float) -> float:
        """`value`, for a method whose step is one number."""
        return float(self.value(option, np.array(default)))

    def value(self, option: str, default: Array) -> Array:
        """The student's value of a step, checked, or else the default."""
        given: Setting = getattr(self, option)
        if given is None:
            return default
        value = numbers(option, given(default.copy()) if callable(given) else given)
        if value.shape not in ((), default.shape):
            count = f" or {len(default)}" if default.ndim else ""
            raise ValueError(f"{option} must be one number{count}, but its shape is {value.shape}.")
        zero_too = option in ("theta", "probabilities")
        valid = value >= 0 if zero_too else value > 0
        if not valid.all() or (option == "probabilities" and not value.any()):
            rule = {"theta": "0 or more", "probabilities": "0 or more, and not all 0"}
            raise ValueError(f"{option} must be {rule.get(option, 'above 0')}.")
        return np.broadcast_to(value, default.shape).copy()

    @property
    def _title(self) -> str:
        function = getattr(self.name, "func", self.name)  # a partial has no name of its own
        return self.name if self.kind != OWN_METHOD else getattr(function, "__name__", OWN_METHOD)

    def _changed(self) -> list[str]:
        values = ((field, getattr(self, field.name)) for field in fields(self)[1:-1])
        return [
            field.name
            for field, value in values
            if value is not None and (field.default is None or value != field.default)
        ]


MethodLike = Method | str | Callable[..., object]
"""A `Method`, a method's name, or a function of your own."""


def _setting(option: str, value: object) -> str:
    if isinstance(value, float):
        return f"{option}={value:.4g}"
    return f"{option}={value}" if isinstance(value, str | int) else f"own {option}"
