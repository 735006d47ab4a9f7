"""Written files, as HiGHS and `read` find them."""

import gzip
import os
import pickle
from pathlib import Path

import cvxpy as cp
import highspy
import numpy as np
import pytest
import scipy.sparse as sp

from model_files import saved
from purecd_model import label, read, write
from purecd_model.files import FileError, FileWarning, convert

pytestmark = pytest.mark.filterwarnings("error::purecd_model.files.FileWarning")
INF = np.inf


@pytest.fixture(params=["lp", "mps"])
def path(request, tmp_path):
    return tmp_path / f"written.{request.param}"


def in_highs(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    return highs


def optimum(path):
    highs = in_highs(path)
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


def matrix(lp):
    A = lp.a_matrix_
    return sp.csc_array((A.value_, A.index_, A.start_), (lp.num_row_, lp.num_col_)).toarray()


def check_optimum(problem, path):
    write(problem, path)
    for variable in problem.variables():  # CVXPY 1.9 fails on a cvar whose argument has a value
        variable.value = None
    expected = problem.solve(solver="HIGHS" if problem.is_mixed_integer() else "CLARABEL")
    assert optimum(path) == pytest.approx(expected, rel=1e-6, abs=1e-6)
    again = read(path, keep_integers=True)
    solver = "HIGHS" if again.is_mixed_integer() else "PURECD"
    assert again.solve(solver=solver) == pytest.approx(expected, rel=1e-6, abs=1e-6)
    return again


@pytest.mark.parametrize("seed", range(4))
def test_every_number_name_and_place_is_kept(seed, path):
    rng = np.random.default_rng(seed)
    A = (
        rng.normal(size=(9, 30))
        * 10.0 ** rng.integers(-5, 9, (9, 30))
        * (rng.random((9, 30)) < 0.3)
    )
    A[4], A[:, 7] = 0, 0
    b, c = rng.normal(size=9) * 1e3, rng.normal(size=30) * (rng.random(30) < 0.5)
    lower = rng.choice([0, -INF, -np.pi, -1 / 3], 30)
    upper = np.maximum(rng.choice([INF, 0, -1 / 3, 1e19], 30), lower)
    x = cp.Variable(30, bounds=[lower, upper], name="x")
    rules = {"most": A[:3] @ x <= b[:3], "least": A[3:6] @ x >= b[3:6], "just": A[6:] @ x == b[6:]}
    write(cp.Problem(cp.Maximize(c @ x - 1 / 7), [r.set_label(s) for s, r in rules.items()]), path)

    lp, again = in_highs(path).getLp(), read(path)
    assert (lp.sense_, lp.offset_) == (highspy.ObjSense.kMaximize, -1 / 7)
    assert np.array_equal(matrix(lp), A) and np.array_equal(lp.col_cost_, c)
    assert np.array_equal([lp.col_lower_, lp.col_upper_], [lower, upper])
    assert np.array_equal(lp.row_lower_, [-INF] * 3 + [*b[3:]])
    assert np.array_equal(lp.row_upper_, [*b[:3], INF, INF, INF, *b[6:]])
    index = "{}({})" if path.suffix == ".lp" else "{}[{}]"
    assert again.row_names == lp.row_names_ == [index.format(s, k) for s in rules for k in range(3)]
    assert again.column_names == lp.col_names_ == [index.format("x", k) for k in range(30)]
    first = path.read_bytes()
    write(again, path)
    assert path.read_bytes() == first


def test_entries_have_their_labels_row_by_row(path):
    freight = np.array([[4.0, 6, 9], [5, 3, 8]])
    ship = cp.Variable((2, 3), nonneg=True, name="ship")
    label(ship, ["Leeds", "New York"], ["n", "s", "w"])
    limit = cp.Parameter((2, 3), value=10 * freight)
    write(cp.Problem(cp.Minimize(cp.vdot(freight, ship)), [(ship <= limit).set_label("cap")]), path)
    lp = in_highs(path).getLp()
    assert lp.col_names_[4] in ("ship(New_York,s)", "ship[New_York,s]")
    assert lp.row_names_[1] in ("cap(Leeds,s)", "cap[Leeds,s]")
    assert np.array_equal([lp.col_cost_, lp.row_upper_], [freight.ravel(), 10 * freight.ravel()])
    assert np.array_equal(matrix(lp), np.eye(6))


AWKWARD = [
    *("a b", "a_b", "a-b", "a_b~2", "a", "a", "b", "a,b", "abs(a)", "a/2", "(a", "2x", ".5", "e1"),
    *("End", "free", "st", "Bounds", "integer", "inf", "inflow", "NAME", "RHS", "BND", "objective"),
    *("'MARKER'", "$a", "*", "#", "\\", "/*", "a\nEnd", "a;", "=1+1", "<b>", 'say "a"', "x: y"),
    *("東京", "दिल्ली", "a\u2212b", "a\u200bb", "a\xa0b", "m²", "\ud800", "é" * 300, "é" * 301),
]


def test_awkward_names_stay_distinct_and_keep_their_numbers(path):
    xs = [cp.Variable(name=name, integer=k % 2 == 0) for k, name in enumerate(AWKWARD)]
    rules = [(x >= k).set_label(x.name()) for k, x in enumerate(xs)]
    again = check_optimum(cp.Problem(cp.Minimize(cp.sum(cp.hstack(xs))), rules), path)
    lp = in_highs(path).getLp()
    assert (again.column_names, again.row_names) == (lp.col_names_, lp.row_names_)
    assert np.array_equal(matrix(lp), np.eye(len(xs))) and lp.row_lower_ == list(range(len(xs)))
    for names in (lp.col_names_, lp.row_names_):
        assert max(len(name.encode()) for name in names) <= 255
        assert all(names[AWKWARD.index(s)] == s for s in ("a_b", "a_b~2", "a", "東京", "दिल्ली"))
    assert max(map(len, path.read_bytes().splitlines())) <= 560


RNG = np.random.default_rng(0)
M, TARGET = RNG.normal(size=(5, 4)), RNG.normal(size=5)
CONVEX = {
    "abs": lambda r: cp.abs(r) @ np.arange(5),
    "norm1": cp.norm1,
    "norm_inf": cp.norm_inf,
    "pos": lambda r: cp.sum(cp.pos(r) + 2 * cp.neg(r)),
    "maximum": lambda r: cp.sum(cp.maximum(r, -2 * r, 0.1)),
    "minimum": lambda r: -cp.min(cp.minimum(r, 1 - r)),
    "by axis": lambda r: cp.sum(cp.max(cp.abs(cp.vstack([r, 2 * r - 1])), axis=0)),
    "sum_largest": lambda r: cp.sum_largest(cp.abs(r), 2) - cp.sum_smallest(r, 3),
    "cvar": lambda r: cp.cvar(r, 0.7),
    "tv": lambda r: cp.tv(r) + cp.ptp(cp.cumsum(r)),
    "dotsort": lambda r: cp.dotsort(r, [1, 2, 4]) + cp.sum(cp.cummax(r)),
}
QUADRATIC = {
    "sum_squares": lambda x, r: cp.sum_squares(r) / 3,
    "diagonal": lambda x, r: cp.square(2 * x - 1) @ [1, 0, 2, 3] + cp.sum_squares(x[::2] + 1),
    "far": lambda x, r: cp.sum_squares(x + 1e4) / 1e2,
    "quad_form": lambda x, r: cp.quad_form(x - 0.3, M.T @ M),
    "of rows": lambda x, r: cp.quad_form(r, sp.csr_array(M @ M.T + np.eye(5))),
    "norm": lambda x, r: cp.norm(r) ** 2 + cp.quad_over_lin(x, 4),
    "hinge": lambda x, r: cp.sum_squares(cp.pos(r + 1)) + cp.norm1(x) ** 2 / 9 + cp.norm1(r),
}


@pytest.mark.parametrize("atom", CONVEX)
def test_piecewise_linear_atoms_are_written_out(atom, path):
    x = cp.Variable(4, bounds=[-1, 1], name="x")
    term = CONVEX[atom](M @ x - TARGET)
    least = cp.Problem(cp.Minimize(term)).solve(solver="CLARABEL")
    check_optimum(cp.Problem(cp.Maximize(3 - term)), path)
    risk = (term <= least + 0.3).set_label("risk")
    again = check_optimum(cp.Problem(cp.Minimize(cp.sum(x) + term / 9), [risk]), path)
    assert again.row_names[0] == "risk"
    assert again.rows()[0].dual == pytest.approx(-risk.dual_value, abs=1e-5)


@pytest.mark.parametrize("atom", QUADRATIC)
def test_quadratic_objectives(atom, path):
    x = cp.Variable(4, bounds=[-1, 1])
    term = QUADRATIC[atom](x, M @ x - TARGET)
    check_optimum(cp.Problem(cp.Minimize(term - x[0]), [cp.sum(x) == 1]), path)
    check_optimum(cp.Problem(cp.Maximize(x[1] - 2 * term)), path)


def test_a_quadratic_form_keeps_its_matrix(path):
    x, P = cp.Variable(4), M.T @ M
    write(cp.Problem(cp.Minimize(cp.quad_form(x, P) / 2)), path)
    Q = in_highs(path).getModel().hessian_
    assert np.array_equal(sp.csc_array((Q.value_, Q.index_, Q.start_)).toarray(), np.tril(P))


def test_integers_of_every_kind(path):
    on, up = cp.Variable((2, 2), boolean=True), cp.Variable(integer=True, nonneg=True)
    down, some = (
        cp.Variable(integer=True),
        cp.Variable((2, 3), integer=([0], [2]), boolean=([1], [0])),
    )
    rules = [cp.sum(on) <= 2.5, up <= 7.5, down <= -3.5, some <= np.arange(6).reshape(2, 3) + 0.5]
    problem = cp.Problem(cp.Maximize(cp.sum(on) + up + down + cp.sum(some)), rules)
    assert check_optimum(problem, path).value == pytest.approx(2 + 7 - 4 + 15)
    assert read(path, relax=True).solve(solver="PURECD") == pytest.approx(2.5 + 7.5 - 3.5 + 15.5)


def test_a_structured_variable_has_a_column_for_each_free_entry(path):
    S = cp.Variable((3, 3), symmetric=True, nonneg=True, name="S")
    D = cp.Variable((3, 3), diag=True, name="D")
    again = check_optimum(cp.Problem(cp.Minimize(cp.sum(cp.abs(S + D - M[:3, :3]))), []), path)
    names = [name[0] + name[2:-1] for name in again.column_names[:9]]
    assert names == ["S0,0", "S0,1", "S0,2", "S1,1", "S1,2", "S2,2", "D0,0", "D1,1", "D2,2"]


def test_ranges_and_rows_without_a_limit(path):
    x = cp.Variable(2, name="x")
    band = (cp.abs(M[:2, :2] @ x - [3, -5]) <= 2).set_label("band")
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [band, (x[0] <= INF).set_label("idle")])
    again = check_optimum(problem, path)
    assert len(again.column_names) == 2 and again.row_names == in_highs(path).getLp().row_names_
    write(pickle.loads(pickle.dumps(again)), path.with_name("again.mps"))
    lp = in_highs(path.with_name("again.mps")).getLp()
    assert (lp.row_lower_, lp.row_upper_) == ([1, -7, -INF], [5, -3, INF])


def test_an_edited_range_column_stays_a_column(tmp_path):
    x, y, path = cp.Variable(name="x"), cp.Variable(name="y", nonneg=True), tmp_path / "a.lp"
    write(cp.Problem(cp.Minimize(y), [(cp.abs(x + y - 3) <= 1).set_label("r")]), path)
    path.write_text(path.read_text().replace("objective:", "objective: 2 range_r +"))
    assert read(path).solve(solver="PURECD") == pytest.approx(4)


def test_an_empty_range_stays_infeasible(path):
    x = cp.Variable()
    write(cp.Problem(cp.Minimize(x), [cp.abs(x) <= -1]), path)
    with pytest.warns(FileWarning, match="below its lower bound"):
        assert read(path).solve(solver="PURECD") == INF


def test_a_model_that_extends_a_file_keeps_its_bounds_as_bounds(path, tmp_path):
    old = read(saved(tmp_path, "max\n a + b\nst\n r: a + 2 b <= 9\nbounds\n a <= 4\nend\n"))
    (x,) = old.variables()
    cut = (x[1] <= 2).set_label("cut")
    again = check_optimum(cp.Problem(old.objective, [*old.constraints, cut]), path)
    assert (again.row_names, again.column_names) == (["r", "cut"], ["a", "b"])


def test_what_a_file_cannot_hold_is_named_and_the_old_file_stays(path):
    x, gap = cp.Variable(3, name="x"), cp.Parameter(name="gap")
    squares, S = cp.sum_squares(x), cp.Variable((2, 2), PSD=True, name="S")
    path.write_text("old")
    for error, message, objective, rules in [
        (ValueError, "atom exp in the objective", cp.sum(cp.exp(x)), []),
        (ValueError, "atom huber", cp.sum(cp.huber(x)), []),
        (ValueError, r"pnorm in constraint 0 \(risk\)", 0, [(cp.norm(x) <= 1).set_label("risk")]),
        (ValueError, "sum_squares in constraint 1", 0, [x >= 0, squares <= 1]),
        (ValueError, "sum_squares in a constraint or in", squares + cp.pos(squares - 1), []),
        (ValueError, "of the type SOC", 0, [cp.SOC(x[0], x[1:])]),
        (ValueError, "semidefinite variable S", cp.trace(S), []),
        (ValueError, "complex", cp.abs(cp.Variable(complex=True)), []),
        (ValueError, "Constraint 1 .*has NaN", 0, [x >= 0, x <= [1, np.nan, 1]]),
        (ValueError, "Constraint 0 .*infinite", 0, [np.array([1, INF, 1]) @ x <= 1]),
        (ValueError, "objective has NaN", cp.sum_squares(x - np.nan), []),
        (ValueError, "1e.20 or more is infinite", 0, [x >= 1e25]),
        (ValueError, "no variables", 1, []),
        (cp.DCPError, "DCP", -cp.norm1(x), []),
        (cp.DCPError, "DCP", 0, [cp.abs(x) >= 1]),
        (cp.error.ParameterError, "gap has no value", 0, [x >= gap]),
    ]:
        with pytest.raises(error, match=message):
            write(cp.Problem(cp.Minimize(objective), rules), path)
    assert path.read_text() == "old" and os.listdir(path.parent) == [path.name]


def test_a_limit_that_files_take_for_none_is_a_warning(path):
    x = cp.Variable(name="x", bounds=[0, 1e25])
    with pytest.warns(FileWarning, match="x has a limit of size 1e.20"):
        write(cp.Problem(cp.Maximize(x)), path)


def test_endings_folders_and_a_full_disk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    problem = cp.Problem(cp.Minimize(cp.Variable(nonneg=True)))
    for name in ("a.LP", "a.lp.gz"):
        write(problem, name)
    assert gzip.decompress(Path("a.lp.gz").read_bytes()) == Path("a.LP").read_bytes()
    with pytest.raises(ValueError, match=r"End it in \.lp or \.mps"):
        write(problem, "a.txt")
    with pytest.raises(FileNotFoundError, match=r"absent/a\.lp"):
        write(problem, "absent/a.lp")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        write(cp.Problem(cp.Maximize(cp.Variable(nonpos=True))), "a.LP")
    assert "Minimize" in Path("a.LP").read_text() and sorted(os.listdir()) == ["a.LP", "a.lp.gz"]


SEMI = """max
 gain: 3 a + b + 2 n
st
 r: 1 <= a + b + n <= 6.5
bounds
 7 <= a <= 9
 b <= 1
 2 <= n <= 8
general
 n
semi
 a n
end
"""


def test_converting_keeps_semi_continuous_columns(path, tmp_path):
    source = str(saved(tmp_path, SEMI))
    assert convert(source, str(path), relax=False) == []
    assert optimum(path) == pytest.approx(12.5) and "gain" in path.read_text()
    with pytest.raises(FileError, match="2 semi-continuous columns"):
        read(path, keep_integers=True)
    convert(source, str(path), relax=True)
    assert optimum(path) == pytest.approx(19.5)
