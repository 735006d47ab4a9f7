"""A conflict in the user's terms: its entries, their limits, and the one that is out of line."""

from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from purecd_atoms.compiled import Array

from ..canon.builder import ATTRIBUTE, SHARED, Origin
from ..canon.resolve import atom_name
from ..names import (
    entry_name,
    is_from_file,
    limit_digits,
    limit_text,
    listed,
    name_bound,
    name_constraint,
    name_entry,
)
from ..rewriting import bottom_up, sides
from .conflicts import variable_names
from .members import Proof
from .outliers import WrittenLimits

# A reason lists this many limits. The report has them all.
MOST_LIMITS = 20
# Of the variables' signs, which seldom are the mistake, it lists this many.
MOST_SIGNS = 3
# And this many of the changes that mend the model.
MOST_CHANGES = 4
# An unusual limit is blamed only if it is off by enough to explain this share of the contradiction.
LEAST_BLAME = 0.25
# Shares of the contradiction that agree in so many digits keep the model's order.
COMPARED_DIGITS = 6
# A computed change has so many digits, and the rest is rounding.
EXACT_DIGITS = 11


class Explanation:
    def __init__(self, written: WrittenLimits, proof: Proof):
        self._written, self._members, self._proof = written, written.members, proof
        self._model = written.members.model
        used = np.flatnonzero(proof.weights)
        entries, bounds, others = np.split(
            used, np.searchsorted(used, [self._members.first_bound, self._members.first_other])
        )
        self.rows: dict[int, tuple[int, ...]] = {}
        """The number of each constraint in it -> its entries, counted as `np.ravel` counts them."""
        self._names = self._name_entries(entries) | self._name_bounds(bounds)
        self._others = self._name_others(others) + self._name_attributes(bounds)
        self.rows = dict(sorted(self.rows.items()))
        self._order, self.suspect = self._ranked(np.fromiter(self._names, np.intp))
        self.limits = [*dict.fromkeys(self._names[k] for k in self._order.tolist()), *self._others]
        """Every member in words, the likeliest mistake first."""

    def reason(self, is_irreducible: bool, is_late: bool) -> str:
        if not self.limits:
            return "No point satisfies the constraints and the domains of the atoms."
        is_sign = self._is_sign(self._order)
        shown = [*self._some_of_each_kind(self._order[~is_sign])]
        shown += [*self._order[is_sign][:MOST_SIGNS]]
        names = [*dict.fromkeys(self._names[k] for k in shown), *self._others[:MOST_SIGNS]]
        if more := len(self.limits) - len(names):
            what = "bound" if np.count_nonzero(~is_sign) <= MOST_LIMITS else "limit"
            names.append(f"{more:,} more {what}{'s' * (more > 1)}")
        together = " together" * (len(names) > 1)
        sentences = [self._blame(), f"No point satisfies {listed(names, len(names))}{together}."]
        if is_late:
            sentences.append("The time_limit ran out, so fewer of them may clash too.")
        elif not is_irreducible and sum(map(len, self.rows.values())) > 1:
            sentences.append("Fewer of them may clash too.")
        return " ".join(filter(None, sentences))

    def lone_repair(self, amount: float) -> str:
        """For the change of the suspect's limit that mends the model."""
        assert self.suspect is not None
        way = "Raising" if amount > 0 else "Lowering"
        mended = self._written.values[self.suspect] + amount
        mended = 0.0 if abs(mended) < 10.0**-EXACT_DIGITS * abs(amount) else mended
        enough = _rounded(mended, upwards=amount > 0)
        return f"{way} that first limit alone, to {enough}, makes the model feasible."

    def shortfall(self) -> str:
        """What the certificate alone says of a repair."""
        named = self._order
        if not (named.size and np.isfinite(self._written.values[named]).all()):
            return ""
        if any(r.cone is not None and k in self.rows for k, r, _ in self._members.records):
            return ""  # a ball's multiplier is that of its radius
        least = self._proof.gap / np.abs(self._proof.weights[named]).max()
        return f"Its limits must move by at least {least:.3g} in all."

    def _some_of_each_kind(self, members: Array) -> Array:
        """So that many demands do not crowd out the few capacities that they exceed."""
        seen: Counter[int] = Counter()
        ranks = []
        for kind in self._written.kinds[members].tolist():
            seen[kind] += 1
            ranks.append(seen[kind])
        return members[np.sort(np.argsort(ranks, kind="stable")[:MOST_LIMITS])]

    def _is_sign(self, members: Array) -> Array:
        written = self._written
        return written.is_structure[members] & ~written.is_equal[members]

    def _ranked(self, members: Array) -> tuple[Array, int | None]:
        """The limit that is most out of line, then those that ask most, then those that allow most,
        and last the zeros. Also the first of these, if there is one."""
        written, gap = self._written, self._proof.gap
        rates = self._proof.weights[members] * written.ways[members]  # of the gap's fall
        shares = np.nan_to_num(-rates * written.values[members])
        shares = np.round(shares / (np.abs(shares).max(initial=0.0) or 1.0), COMPARED_DIGITS)
        is_zero = written.values[members] == 0
        order = np.lexsort((members, -np.abs(shares), shares <= 0, self._is_sign(members), is_zero))
        excess = -np.sign(rates) * written.excess[members]  # positive where it is too tight
        for k in order[np.argsort(-excess[order], kind="stable")][: np.count_nonzero(excess > 0)]:
            distance = np.abs(written.values[members[k]] - written.usual_range(members[k])).max()
            if abs(rates[k]) * distance >= LEAST_BLAME * gap:
                return members[np.append(k, order[order != k])], int(members[k])
        return members[order], None

    def _blame(self) -> str:
        if self.suspect is None:
            return ""
        least, most = map(limit_text, self._written.usual_range(self.suspect))
        usual = least if least == most else f"from {least} to {most}"
        return f"{self._names[self.suspect]} is out of line, as limits like it are {usual}."

    def _name_entries(self, members: Array) -> dict[int, str]:
        names: dict[int, str] = {}
        starts = self._members.starts
        numbers, firsts = np.unique(
            np.searchsorted(starts, members, "right") - 1, return_index=True
        )
        for number, own in zip(numbers.tolist(), np.split(members, firsts[1:]), strict=False):
            self.rows[number] = tuple((own - starts[number]).tolist())
            names |= zip(own.tolist(), self._with_limits(number, own), strict=True)
        return names

    def _with_limits(self, number: int, members: Array) -> list[str]:
        """`demand[3] >= 80`, for these entries of one constraint."""
        constraints, entries = self._model.problem.constraints, self.rows[number]
        constraint, written = constraints[number], self._written
        if (parts := sides(constraint)) is None:
            name = name_constraint(constraints, number)
            is_one = self._members.starts[number + 1] - self._members.starts[number] == 1
            return [name if is_one else f"cone {entry} of {name}" for entry in entries]
        if is_from_file(constraint):
            names = [entry_name(constraint, "", entry) for entry in entries]
        else:
            names = name_entry(constraint, number, entries, written.shared_labels)
        first = members[0]
        relation = "==" if written.is_equal[first] else "<=" if written.ways[first] > 0 else ">="
        has_a_side = parts.left.is_constant() or parts.right.is_constant()
        is_quoted = not constraint.label and names[0].endswith(")")  # in the constraint's own words
        is_spelled_out = is_quoted and constraint.size == 1 and not constraint.parameters()
        for k, (name, limit) in enumerate(zip(names, written.values[members], strict=True)):
            if np.isnan(limit) or name.endswith(f" {relation} {limit_text(limit)}"):  # a bound
                continue
            if has_a_side and not is_quoted:
                names[k] = f"{name} {relation} {limit_text(limit)}"
            elif (has_a_side or limit) and not is_spelled_out:
                names[k] = f"{name} at the limit {limit_text(limit)}"
        return names

    def _name_bounds(self, bounds: Array) -> dict[int, str]:
        names: dict[int, str] = {}
        members, model = self._members, self._model
        upper, columns = np.divmod(bounds - members.first_bound, max(members.width, 1))
        starts = [layout.columns.start for layout in model.layouts]
        owners = np.searchsorted(starts, columns, "right") - 1
        for member, side, column, owner in np.transpose([bounds, upper, columns, owners]).tolist():
            if column < model.own_columns and model.layouts[owner].plain and not model.rewrites:
                variable, limit = model.layouts[owner].variable, members.bounds[side, column]
                relation = "held at" if self._written.is_held[member] else "<=" if side else ">="
                names[member] = name_bound(variable, column - starts[owner], relation, limit)
        return names

    def _name_attributes(self, bounds: Array) -> list[str]:
        """For the bounds that are not those of an entry of the user's."""
        members = self._members
        columns = np.zeros(2 * members.width, bool)
        columns[[k - members.first_bound for k in bounds.tolist() if k not in self._names]] = True
        names = variable_names(self._model, np.logical_or(*np.split(columns, 2)))
        return [f"the attributes of {name}" for name in names]

    def _name_others(self, others: Array) -> list[str]:
        """An atom is not named where it is part of a constraint that is."""
        names = []
        origins = [self._members.others[k] for k in others - self._members.first_other]
        for origin in self._not_in_the_rows(origins):
            if origin.source == ATTRIBUTE:
                names.append(f"the attributes of {origin.what}")
            elif origin.source < 0:
                names.append(f"the domain of {origin.what}")
            else:
                self.rows[origin.source] = ()
                name = name_constraint(self._model.problem.constraints, origin.source)
                names.append(f"the domain of {name}" if origin.route else name)
        return sorted(set(names))

    def _not_in_the_rows(self, origins: Iterable[Origin]) -> list[Origin]:
        """An atom that several constraints read has the first of them for its source."""
        left = [own for own in origins if own.source not in self.rows and own.route != SHARED]
        if not left:
            return left
        constraints = [r.constraint for k, r, _ in self._members.records if k in self.rows]
        nodes = set(map(id, bottom_up(constraints)))
        read = {(a.source, atom_name(a.node)) for a in self._model.atoms if id(a.node) in nodes}
        return [origin for origin in left if (origin.source, origin.what) not in read]


def repair_sentence(changes: Sequence[tuple[str, float]]) -> str:
    moves = []
    for name, amount in changes[:MOST_CHANGES]:
        name = name if name.startswith("the ") else f"the limit of {name}"  # as a file's rows do
        moves.append(f"{'raise' if amount > 0 else 'lower'} {name} by {_rounded(abs(amount))}")
    if rest := len(changes) - len(moves):
        moves.append(f"move {rest:,} more")
    total = sum(abs(amount) for _, amount in changes)
    in_all = f", {_rounded(total)} in all" * (len(moves) > 1)
    return f"The least change that makes the model feasible: {listed(moves)}{in_all}."


def _rounded(value: float, upwards: bool = True) -> str:
    """To the side that holds, so that the printed number can be typed in."""
    digits = limit_digits(value)
    safe = Context(digits, ROUND_CEILING if upwards else ROUND_FLOOR)
    return limit_text(float(safe.create_decimal(f"{value:.{max(digits, EXACT_DIGITS)}g}")))
