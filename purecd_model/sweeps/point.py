"""The result at one point of a sweep."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import cvxpy as cp

from purecd_model.frontend import internals as cvx
from purecd_model.report.report import Report

Item: TypeAlias = cp.Expression | cp.Constraint | cp.Minimize | cp.Maximize


class PointValues(Mapping[int, Any]):
    """What a point knows, by CVXPY's id. It copies nothing, and is pickled as a dict."""

    __slots__ = ("_found", "_setting", "_shared", "_swept")

    def __init__(
        self,
        swept: dict[int, int],
        setting: tuple[Any, ...],
        found: Mapping[int, Any],
        shared: dict[int, Any],
    ):
        """`swept` has each swept Parameter's place in the `setting`. `shared` has what holds for
        all points, and None for whatever a solve may find."""
        self._swept, self._setting, self._found, self._shared = swept, setting, found, shared

    def __getitem__(self, key: int) -> Any:
        if key in self._swept:
            return self._setting[self._swept[key]]
        return self._found[key] if key in self._found else self._shared[key]

    def __contains__(self, key: object) -> bool:
        return key in self._shared or key in self._swept

    def __iter__(self) -> Iterator[int]:
        return iter(self._shared | self._swept)

    def __len__(self) -> int:
        return len(self._shared | self._swept)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


@dataclass(frozen=True, eq=False)
class SweepPoint:
    """The result at one setting of the parameters.

    Index it with a piece of the model: `point[x]` is a variable's value, `point[constraint]` a dual
    value, `point[parameter]` the value that a parameter had, and `point[cost @ x]` the value of any
    expression of them. What the solve did not find is None, as in CVXPY.
    """

    status: str
    """The report's status, or "error" if the point could not be solved."""
    value: float
    """The objective's value; NaN after an error."""
    report: Report | None = field(default=None, repr=False)
    """None after an error."""
    error: str | None = None
    """What went wrong, if the status is "error"."""
    _values: Mapping[int, Any] = field(default_factory=dict, repr=False)
    name: Hashable = None
    """None unless the sweep's points were given names."""

    def __getitem__(self, item: Item) -> Any:
        if isinstance(item, cp.Variable | cp.Parameter | cp.Constraint) and item.id in self._values:
            return self._values[item.id]
        if isinstance(item, cp.Expression | cp.Minimize | cp.Maximize):
            return self._evaluate(item)
        raise KeyError(
            "Index a point with a variable, a constraint or an expression of its problem, "
            f"not with this {type(item).__name__}."
        )

    def _evaluate(self, expression: cp.Expression | cp.Minimize | cp.Maximize) -> Any:
        """The leaves hold this point's values for a moment, since an atom can keep a Parameter
        outside its arguments. A Parameter that the problem lacks keeps its present value.
        """
        variables = expression.variables()
        for variable in variables:
            if variable.id not in self._values:
                raise KeyError(f"The variable {variable.name()} is not in the sweep's problem.")
        if self.status == "error" or any(self._values[x.id] is None for x in variables):
            return None
        parameters = [p for p in expression.parameters() if p.id in self._values]
        held = [(leaf, cvx.stored_value(leaf)) for leaf in (*variables, *parameters)]
        try:
            for variable in variables:
                cvx.store_value(variable, self._values[variable.id])
            for parameter in parameters:  # the setter reads a list as the solve read it
                attribute = "value" if parameter.sparse_idx is None else "value_sparse"
                setattr(parameter, attribute, self._values[parameter.id])
            return expression.value
        finally:
            for leaf, value in held:
                cvx.store_value(leaf, value)
