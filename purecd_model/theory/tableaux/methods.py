"""The simplex method in two phases, and the dual simplex method."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from ..inputs import CvxpyProblem
from . import rules
from .rules import Rule
from .standard import StandardForm
from .tableau import Tableau, Tableaux

# Every tableau is kept. This many are enough for the Klee-Minty cube in 12 dimensions.
MOST_TABLEAUX = 5_000

Start = Tableau | Iterable[str] | None


def simplex(
    problem: CvxpyProblem, rule: str | Rule = "dantzig", *, start: Start = None
) -> Tableaux:
    """The tableaux of the simplex method on a small LP, first to last, in exact fractions.

    `rule` is "dantzig", "bland", or a function of a tableau that returns the name of the entering
    column, or the pair (entering, leaving). `start` is a feasible basis: the names of its columns,
    or a tableau of a similar problem. The last tableau's `status` says how the method ended.
    """
    choose = rules.find(rule, rules.PRIMAL_RULES)
    tableau = _first_tableau(StandardForm(problem, "simplex", feasible=start is None), start)
    if negative := [name for name, value in tableau.values.items() if value < 0]:
        raise ValueError(
            f"simplex needs a feasible start, but {negative[0]} is negative in this basis. Leave "
            "out start, so that phase one finds one, or call dual_simplex."
        )
    if _artificial(tableau):
        tableau = replace(tableau, phase=1)
    return _until_a_basis_repeats(_primal_steps(tableau, choose))


def dual_simplex(
    problem: CvxpyProblem, rule: str | Rule = "dantzig", *, start: Start = None
) -> Tableaux:
    """The tableaux of the dual simplex method, from a basis that no column would improve.

    The slacks are such a basis if the model minimizes nonnegative costs. After a limit has changed
    or a constraint was appended, pass the old optimal tableau as `start`. A `rule` of your own
    returns the name of the leaving column, or the pair (entering, leaving).
    """
    choose = rules.find(rule, rules.DUAL_RULES)
    tableau = _first_tableau(StandardForm(problem, "dual_simplex", feasible=False), start)
    if tableau.candidates:
        raise ValueError(
            f"dual_simplex needs a start that no column would improve, but {tableau.candidates[0]} "
            "would. Pass the optimal tableau of a model with the same costs as start, or call "
            "simplex."
        )
    return _until_a_basis_repeats(_dual_steps(tableau, choose))


def _primal_steps(tableau: Tableau, rule: Rule) -> Iterator[Tableau]:
    while True:
        if tableau.phase == 1 and not tableau.infeasibility:
            *steps, tableau = _leave_phase_one(tableau)
            yield from steps
        if not tableau.candidates:
            yield _infeasible(tableau) if tableau.phase == 1 else _optimal(tableau)
            return
        entering, leaving = rules.primal_pivot(tableau, rule)
        if leaving is None:
            yield _unbounded(tableau, entering)
            return
        yield _before_pivot(tableau, entering, leaving)
        tableau = tableau.pivot(entering, leaving)


def _dual_steps(tableau: Tableau, rule: Rule) -> Iterator[Tableau]:
    while tableau.violated:
        entering, leaving = rules.dual_pivot(tableau, rule)
        if entering is None:
            note = f"Infeasible: no column can move {leaving} toward zero."
            yield replace(tableau, leaving=leaving).ending("infeasible", note)
            return
        note = f"{leaving} leaves, and {entering} enters."
        yield replace(tableau, entering=entering, leaving=leaving, note=note, is_dual=True)
        tableau = tableau.pivot(entering, leaving)
    yield _optimal(tableau)


def _leave_phase_one(tableau: Tableau) -> Iterator[Tableau]:
    """Exchange the artificial columns that are still basic. The last tableau is of phase two."""
    real = tableau.form.names[: tableau.form.first_artificial]
    for leaving in _artificial(tableau):
        row = tableau.row(leaving)
        if entering := next((name for name in real if row[name]), None):
            note = f"{leaving} is zero but still basic, so {entering} takes its place."
            yield replace(tableau, entering=entering, leaving=leaving, note=note)
            tableau = tableau.pivot(entering, leaving)
    note = "The point is feasible, so phase two begins."
    for name in _artificial(tableau):
        note += f" The row of {name} follows from the others, and is dropped."
    yield replace(tableau, note=note)
    yield tableau.second_phase()


def _until_a_basis_repeats(steps: Iterator[Tableau]) -> Tableaux:
    tableaux = Tableaux()
    first_seen: dict[tuple[int, frozenset[int]], int] = {}
    for tableau in steps:
        earlier = first_seen.setdefault((tableau.phase, frozenset(tableau.basic)), tableau.number)
        if earlier < tableau.number and tableau.status is None:
            note = (
                f"Cycling: this is the basis of tableau {earlier} again. Bland's rule avoids that."
            )
            tableaux.append(replace(tableau, entering=None, leaving=None).ending("cycling", note))
            break
        tableaux.append(tableau)
        if len(tableaux) > MOST_TABLEAUX:
            raise ValueError(
                f"The method takes more than {MOST_TABLEAUX:,} pivots on this model, which are too "
                "many to keep. Try another rule, or a smaller model."
            )
    return tableaux


def _first_tableau(form: StandardForm, start: Start) -> Tableau:
    tableau = Tableau(form, form.table, tuple(form.units))
    wanted = _basis_of(start, tableau)
    for entering in wanted:
        if entering not in tableau.basis:
            column = tableau.column(entering)
            rows = [name for name, entry in column.items() if entry and name not in wanted]
            if not rows:
                raise ValueError(f"start is no basis: {entering} depends on its other columns.")
            tableau = tableau.pivot(entering, max(rows, key=form.names.index))  # artificial first
    place = {name: k for k, name in enumerate(wanted)}
    order = sorted(range(len(form.units)), key=lambda i: place.get(tableau.basis[i], len(wanted)))
    return Tableau(form, tableau.table[order], tuple(tableau.basic[i] for i in order))


def _basis_of(start: Start, first: Tableau) -> list[str]:
    if isinstance(start, Tableau):  # a new row's slack joins the old basis
        old = [name for name in start.basis if name not in _artificial(start)]
        return old + [name for name in first.basis if name not in start.form.names]
    if start is None:
        return []
    if isinstance(start, Iterable) and not isinstance(start, str):
        names = list(start)
        if all(isinstance(name, str) for name in names):
            return names
    raise TypeError(
        "start must be one tableau, such as steps[-1], or a list of the names of basic columns."
    )


def _artificial(tableau: Tableau) -> list[str]:
    """The artificial columns that are basic."""
    return [tableau.form.names[j] for j in tableau.basic if j >= tableau.form.first_artificial]


def _before_pivot(tableau: Tableau, entering: str, leaving: str) -> Tableau:
    note = f"{entering} enters, and {leaving} leaves."
    if not tableau.values[leaving]:
        note += " The pivot is degenerate: the point does not move."
    return replace(tableau, entering=entering, leaving=leaving, note=note)


def _optimal(tableau: Tableau) -> Tableau:
    note = f"Optimal: the point is feasible, and no column improves on {tableau.objective}."
    return tableau.ending("optimal", note)


def _infeasible(tableau: Tableau) -> Tableau:
    note = f"Infeasible: no column brings the infeasibility below {tableau.infeasibility}."
    return tableau.ending("infeasible", note)


def _unbounded(tableau: Tableau, entering: str) -> Tableau:
    last = replace(tableau, entering=entering, status="unbounded")
    note = f"Unbounded: no row stops {entering}. Each unit of it changes {last.ray}."
    return replace(last, note=note)
