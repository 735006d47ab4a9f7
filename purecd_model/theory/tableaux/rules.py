"""Pivot rules. A rule makes the free choice of a pivot, and the ratio test makes the other."""

from collections.abc import Callable
from fractions import Fraction
from typing import TypeGuard

from .tableau import Tableau

Rule = Callable[[Tableau], str | tuple[str, str]]


def largest_coefficient(tableau: Tableau) -> str:
    """Dantzig's rule: the column that improves the objective most for each unit."""
    rates = tableau.reduced_costs
    return max(tableau.candidates, key=lambda name: abs(rates[name]))


def first_candidate(tableau: Tableau) -> str:
    """Bland's rule, which cannot cycle."""
    return tableau.candidates[0]


def largest_violation(tableau: Tableau) -> str:
    """Dantzig's rule, applied to the dual."""
    values = tableau.values
    return max(tableau.violated, key=lambda name: abs(values[name]))


def first_violation(tableau: Tableau) -> str:
    """Bland's rule, applied to the dual."""
    return tableau.violated[0]


PRIMAL_RULES: dict[str, Rule] = {"dantzig": largest_coefficient, "bland": first_candidate}
DUAL_RULES: dict[str, Rule] = {"dantzig": largest_violation, "bland": first_violation}


def find(rule: str | Rule, known: dict[str, Rule]) -> Rule:
    if callable(rule):
        return rule
    if isinstance(rule, str) and rule in known:
        return known[rule]
    raise ValueError(f'rule must be "dantzig", "bland" or a function of a tableau, not {rule!r}.')


def primal_pivot(tableau: Tableau, rule: Rule) -> tuple[str, str | None]:
    """The entering column, and the leaving one. None leaves if no row stops the first."""
    choice = rule(tableau)
    entering, leaving = choice if _is_pair(choice) else (choice, None)
    entering = _allowed(
        entering, tableau.candidates, "to enter", "the columns that improve", tableau
    )
    tied = _least(tableau.ratios(entering))
    if leaving is None or not tied:
        return entering, next(iter(tied), None)
    return entering, _allowed(leaving, tied, "to leave", "those of least ratio", tableau)


def dual_pivot(tableau: Tableau, rule: Rule) -> tuple[str | None, str]:
    """The same for the dual simplex. None enters if no column can mend the row that leaves."""
    choice = rule(tableau)
    entering, leaving = choice if _is_pair(choice) else (None, choice)
    leaving = _allowed(leaving, tableau.violated, "to leave", "the violated rows", tableau)
    tied = _least(tableau.dual_ratios(leaving))
    if entering is None or not tied:
        return next(iter(tied), None), leaving
    return _allowed(entering, tied, "to enter", "those of least ratio", tableau), leaving


def _is_pair(choice: object) -> TypeGuard[tuple[object, object]]:
    return isinstance(choice, tuple) and len(choice) == 2


def _least(ratios: dict[str, Fraction]) -> list[str]:
    least = min(ratios.values(), default=None)
    return [name for name, ratio in ratios.items() if ratio == least]


def _allowed(choice: object, names: list[str], role: str, kind: str, tableau: Tableau) -> str:
    if isinstance(choice, str) and choice in names:
        return str(choice)
    raise ValueError(
        f"In tableau {tableau.number} the rule chose {choice!r:.60} {role}, but it must return the "
        f"name of one of {kind}: {', '.join(names)}."
    )
