"""The teaching simplex, against HiGHS and against exact certificates."""

import pickle
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest

from purecd_model import label
from purecd_model.theory import dual_simplex, simplex
from purecd_model.theory.tableaux import methods
from purecd_model.theory.tableaux.exact import fraction


class RandomLP:
    """Small whole numbers make many of these degenerate, infeasible or unbounded."""

    def __init__(self, seed, for_the_dual=False):
        rng = np.random.default_rng(seed)
        m, n = rng.integers(1, 6, 2)
        A = rng.integers(-2, 4, (m, n))
        b = A @ rng.integers(0, 2, n) + rng.integers(-1, 3, m) * (rng.random(m) < 0.5)
        A, b = np.vstack([A, A[0] + A[-1], np.eye(n, dtype=int)]), np.r_[b, b[0] + b[-1], [0] * n]
        relations = rng.choice(["<=", ">=", "=="], m + 1, p=[0.5, 0.25, 0.25]).tolist()
        relations += rng.choice([">=", "<=", ""], n, p=[0.7, 0.1, 0.2]).tolist()
        b[m + 1 :] = rng.integers(-1, 2, n) * (rng.random(n) < 0.2)
        self.c = rng.integers(-3, 4, n)
        if for_the_dual:
            self.c, relations[m + 1 :], b[m + 1 :] = np.abs(self.c), [">="] * n, 0
        self.x = x = cp.Variable(n)
        self.rows = []  # each constraint, with its excess G x - h and whether it is an equality
        for a, limit, relation in zip(A, b, relations, strict=True):
            if relation:
                sign = -1 if relation == ">=" else 1
                rule = {"<=": a @ x <= limit, ">=": a @ x >= limit, "==": a @ x == limit}[relation]
                self.rows.append((rule, sign * a, sign * int(limit), relation == "=="))
        self.sense = -1 if seed % 2 else 1
        goal = cp.Maximize(7 - self.c @ x) if seed % 2 else cp.Minimize(self.c @ x - 7)
        self.problem = cp.Problem(goal, [row[0] for row in self.rows])

    def highs(self):
        """Its presolve may not tell an infeasible model from an unbounded one."""
        self.problem.solve(solver="HIGHS", presolve="off")
        return self.problem.status

    def check(self, last):
        rules, G, h, equal = (np.array(part, object) for part in zip(*self.rows, strict=True))
        equal, y = equal.astype(bool), np.array([last[rule] for rule in rules])
        excess = G @ last[self.x] - h
        if last.status == "infeasible":
            assert (y[~equal] >= 0).all() and not (y @ G).any() and y @ h < 0
            return
        assert (excess <= 0).all() and not excess[equal].any()
        if last.status == "unbounded":
            change = G @ last.ray[self.x]
            assert (change <= 0).all() and not change[equal].any() and self.c @ last.ray[self.x] < 0
            return
        assert float(last.objective) == pytest.approx(self.problem.value, abs=1e-7)
        assert (y[~equal] >= 0).all() and not (self.c + y @ G).any()
        assert self.sense * last.objective == -(y @ h) - 7


def greatest_improvement(tableau):
    def gain(name):
        return abs(tableau.reduced_costs[name]) * min(tableau.ratios(name).values(), default=10**9)

    return max(tableau.candidates, key=gain)


def test_seeded_lps_agree_with_highs_and_each_answer_has_an_exact_proof():
    seen = set()
    for seed in range(100):
        lp = RandomLP(seed)
        status = lp.highs()
        steps = simplex(lp.problem, ["dantzig", "bland", greatest_improvement][seed % 3])
        assert steps[-1].status == status and not any(step.status for step in steps[:-1]), seed
        lp.check(steps[-1])
        notes = " ".join(step.note for step in steps)
        seen |= {status, *(word for word in ("degenerate", "dropped", "still") if word in notes)}
    assert seen == {"optimal", "infeasible", "unbounded", "degenerate", "dropped", "still"}


def test_the_dual_simplex_agrees_with_highs_and_no_column_ever_improves():
    seen = set()
    for seed in range(40):
        lp = RandomLP(seed, for_the_dual=True)
        steps = dual_simplex(lp.problem, "bland" if seed % 3 else "dantzig")
        assert steps[-1].status == lp.highs() and not any(step.candidates for step in steps), seed
        lp.check(steps[-1])
        seen.add(steps[-1].status)
    assert seen == {"optimal", "infeasible"}


def workshop(*more, wood=10):
    rows = [(2 * a + b <= wood).set_label("wood"), a + 3 * b <= 15]
    return cp.Problem(cp.Maximize(3 * a + 5 * b), [*rows, *more])


a, b = cp.Variable(name="a", nonneg=True), cp.Variable(name="b", nonneg=True)


def test_a_tableau_reads_as_on_the_board():
    steps = simplex(workshop())
    assert str(steps[1]).splitlines() == [
        "Tableau 1",
        "basis          a  b  s_wood    s2  value  ratio",
        "s_wood     [5/3]  0       1  -1/3      5      3",
        "b            1/3  1       0   1/3      5     15",
        "objective   -4/3  0       0   5/3     25",
        "a enters, and s_wood leaves.",
    ]
    assert [step.objective for step in steps] == [0, 25, 29] and steps[2].basis == ("a", "b")
    assert steps[0].pivot("a", "s2").values == {"s_wood": -20, "a": 15}  # the wrong row, by hand
    assert str(pickle.loads(pickle.dumps(steps))) == str(steps)


def test_labels_name_the_columns_and_stay_text_in_a_notebook():
    ship = label(cp.Variable((2, 2), "ship", bounds=[0, 3]), ["<b>", "Hull"], ["n", "s"])
    cost = cp.Parameter((2, 2), value=np.array([[1, 4], [2, 3]]))
    need = cp.sum(ship, axis=0) == [4, 1]
    steps = simplex(cp.Problem(cp.Minimize(cp.vdot(cost, ship)), [need]))
    assert steps[-1][ship].tolist() == [[3, 0], [1, 1]] and steps[-1][need].tolist() == [-2, -3]
    assert "ship[Hull, s]" in steps[-1].basis
    assert "ship[&lt;b&gt;, n]" in steps._repr_html_() and "<b>" not in steps._repr_html_()


@pytest.mark.parametrize("with_slacks", [False, True])
def test_beales_lp_cycles_after_six_pivots_and_blands_rule_ends(with_slacks):
    x, s = cp.Variable(4, nonneg=True), cp.Variable(3, nonneg=True)
    A = np.array([[1 / 4, -60, -1 / 25, 9], [1 / 2, -90, -1 / 50, 3], [0, 0, 1, 0]])
    rule = A @ x + s == [0, 0, 1] if with_slacks else A @ x <= [0, 0, 1]
    beale = cp.Problem(cp.Minimize([-3 / 4, 150, -1 / 50, 6] @ x), [rule])
    steps = simplex(beale)
    assert (len(steps), steps[-1].status, steps[-1].basis) == (7, "cycling", steps[0].basis)
    assert simplex(beale, "bland")[-1].objective == Fraction(-1, 20)


def test_the_klee_minty_cube_takes_every_vertex_and_prints_a_few(monkeypatch):
    x, powers = cp.Variable(5, nonneg=True), 10.0 ** np.subtract.outer(range(5), range(5))
    cube = [(2 * np.tril(powers, -1) + np.eye(5)) @ x <= 100.0 ** np.arange(5)]
    problem = cp.Problem(cp.Maximize(powers[-1] @ x), cube)
    steps = simplex(problem)
    assert len({tuple(step[x]) for step in steps}) == 32 and "12 more tableaux" in str(steps)
    monkeypatch.setattr(methods, "MOST_TABLEAUX", 10)
    with pytest.raises(ValueError, match="more than 10 pivots"):
        simplex(problem)


def test_an_old_basis_is_mended_after_a_cut_or_a_change_of_limit():
    last = simplex(workshop())[-1]
    for changed in (workshop(b <= 3), workshop(wood=40), workshop(a + b == 6)):
        steps = dual_simplex(changed, start=last)
        assert steps[0].basis[:2] == last.basis and len(steps) == 2
        assert float(steps[-1].objective) == pytest.approx(changed.solve(solver="HIGHS"))
    assert [step[a] for step in simplex(workshop(), start=["a", "s2"])] == [5, 3]


def test_a_rule_may_break_ties_itself():
    problem = workshop(b <= 5)
    steps = simplex(problem, lambda t: ("b", "s3") if t.number == 0 else t.candidates[0])
    assert (simplex(problem)[0].leaving, steps[0].leaving) == ("s2", "s3")


def test_floats_become_the_fractions_that_were_meant():
    meant = {0.1: "1/10", 1 / 3: "1/3", 0.08 - 0.07: "1/100", 1e-9: "1e-9", 1e22: "1e22"}
    meant |= {12345.678901: "12345.678901", -22 / 7: "-22/7", 2.0**53: 2**53}
    assert [fraction(number) for number in meant] == [Fraction(each) for each in meant.values()]


def lp_in(variable, *rows):
    return cp.Problem(cp.Minimize(cp.sum(variable)), list(rows))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: simplex(lp_in(cp.Variable(10**6))), "up to 60 variables"),
        (lambda: simplex(lp_in(cp.Variable(20, bounds=[1, 2]))), "needs 40"),
        (lambda: simplex(lp_in(cp.Variable(name="n", integer=True))), "n is not"),
        (lambda: simplex(lp_in(cp.Variable((2, 2), PSD=True))), "no structure"),
        (lambda: simplex(lp_in(a, (cp.abs(a - b) <= 1).set_label("near"))), "near is not linear"),
        (lambda: simplex(cp.Problem(cp.Minimize(cp.square(a)))), "the objective is not linear"),
        (lambda: simplex(workshop(), "steepest"), "rule must be"),
        (lambda: simplex(workshop(), lambda t: 0), "chose 0 to enter.*: a, b"),
        (lambda: simplex(workshop(), lambda t: ("a", "s2")), "least ratio: s_wood"),
        (lambda: simplex(workshop(), start=["a", "s_wood"]), "s_wood is negative"),
        (lambda: simplex(workshop(), start=["c"]), "no column 'c'"),
        (lambda: simplex(workshop(), start=["a", "b", "s2"]), "no basis"),
        (lambda: dual_simplex(workshop()), "but a would"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()
