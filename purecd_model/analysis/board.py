"""A small LP or QP printed entry by entry, where CVXPY would print its matrices."""

import cvxpy as cp
import numpy as np

from purecd_model.form.matrix.arrays import as_dense
from purecd_model.frontend import internals as cvx
from purecd_model.frontend.labels import labels_of
from purecd_model.frontend.names import entry_name, is_from_file
from purecd_model.report.sums import Terms, as_sum

# With more entries than this in all variables, or in all constraints, matrices are shorter to read.
MOST_PRINTED_ENTRIES = 60


class Board(cp.Problem):
    """A problem with linear constraints, whose objective is linear terms and a `quad_form`."""

    def __str__(self) -> str:
        variables = [variable for variable in self.variables() if variable.size]
        sizes = (sum(item.size for item in items) for items in (variables, self.constraints))
        if not variables or max(sizes) > MOST_PRINTED_ENTRIES:
            return super().__str__()
        names = [name for v in variables for name in _entries(v, v.name())]
        lines = [line for rule in self.constraints for line in _rows(rule, variables, names)]
        lines += _signs(variables)
        objective = as_sum(_terms(self.objective.expr, variables, names))
        rules = "\nsubject to " + "\n           ".join(lines) if lines else ""
        return f"{self.objective.NAME} {objective}{rules}"


def _entries(item: cp.Variable | cp.Constraint, name: str) -> list[str]:
    """The names of its entries, in Fortran order."""
    order = np.arange(item.size).reshape(item.shape).ravel("F")
    return [entry_name(item, name, entry) for entry in order]


def _signs(variables: list[cp.Variable]) -> list[str]:
    """A variable that is in neither line is free."""
    lines = []
    for relation, has_sign in ((">=", cp.Variable.is_nonneg), ("<=", cp.Variable.is_nonpos)):
        signed = filter(has_sign, variables)
        names = [n for v in signed for n in (_entries(v, "") if is_from_file(v) else [v.name()])]
        lines += [f"{', '.join(names)} {relation} 0"] if names else []
    return lines


def _rows(rule: cp.Constraint, variables: list[cp.Variable], names: list[str]) -> list[str]:
    """The variables go on the left, where the model had them."""
    flipped = rule.args[0].is_constant()
    relation = "==" if isinstance(rule, cp.constraints.Equality) else ">=" if flipped else "<="
    G, offset = cvx.coefficients(-rule.expr if flipped else rule.expr, variables)
    is_named = rule.label or labels_of(rule)
    labels = [f"{name}: " if is_named else "" for name in _entries(rule, rule.label or "")]
    return [
        f"{label}{as_sum(zip(row, names, strict=True))} {relation} {0.0 - side:.6g}"
        for label, row, side in zip(labels, G.toarray(), offset, strict=True)
    ]


def _terms(term: cp.Expression, variables: list[cp.Variable], names: list[str]) -> Terms:
    if term.is_affine():
        G, offset = cvx.coefficients(term, variables)
        return [*zip(G.toarray()[0], names, strict=True), (offset[0], "")]
    if isinstance(term, cvx.AddExpression):
        return [each for part in term.args for each in _terms(part, variables, names)]
    sign = 1 if term.is_convex() else -1
    x, P = term.args if sign > 0 else term.args[0].args
    P = sign * as_dense(P.value)
    own = _entries(x, x.name())
    return [
        (P[i, j], f"{own[i]}^2") if i == j else (2 * P[i, j], f"{own[i]} {own[j]}")
        for i, j in zip(*np.triu_indices(x.size), strict=True)
    ]
