"""A file gives the same model however it was saved, with its names and its duals."""

import gzip
import pickle
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import purecd_model
from model_files import BOWL_QPS, INFEASIBLE_LP, SHOP_LP, SHOP_MPS, UNBOUNDED_LP, saved
from purecd_model import read
from purecd_model.files import FileError, FileWarning
from purecd_model.frontend.names import all_entry_names

pytestmark = pytest.mark.filterwarnings("error::purecd_model.files.FileWarning")
PUBLIC = Path(__file__).parents[3] / "shared" / "data" / "formats"


def solved(path, **options):
    problem = read(path, **options)
    problem.solve(solver="PURECD", eps=1e-8)
    return problem


def assert_is_the_shop(problem, chairs="chairs", wood="wood"):
    assert problem.value == pytest.approx(46)
    assert problem.column_names == [chairs, "tables"]
    assert problem.row_names == [wood, "paint", "labour"]
    numbers = [entry[1:] for entry in problem.columns() + problem.rows()]
    np.testing.assert_allclose(numbers, [(2, 0), (6, 0), (2, 0), (12, 1.5), (18, 1)], atol=1e-6)


SAVINGS = {
    "plain": lambda text, mark: text,
    "crlf": lambda text, mark: text.replace("\n", "\r\n"),
    "cr": lambda text, mark: text.replace("\n", "\r"),
    "byte-order mark": lambda text, mark: text.encode("utf-8-sig"),
    "utf-16": lambda text, mark: text.encode("utf-16"),
    "tabs": lambda text, mark: text.replace("  ", "\t").replace("\n ", "\n\t"),
    "no-break spaces": lambda text, mark: text.replace(" ", "\u00a0"),
    "blank lines": lambda text, mark: "\n" + text.replace("\n", "\n\n  \n"),
    "comments": lambda text, mark: text.replace("\n", f"\n{mark} wood 9\n"),
    "indented comments": lambda text, mark: text.replace("\n", f"\n  {mark} wood 9\n"),
    "trailing comments": lambda text, mark: text.replace("\n", f" {mark} 9\n"),
    "latin-1 comment": lambda text, mark: f"{mark} café\n{text}".encode("latin-1"),
    "no indentation": lambda text, mark: "\n".join(map(str.strip, text.splitlines())),
    "indented": lambda text, mark: " " + text.replace("\n", "\n "),
    "lower case": lambda text, mark: text.lower(),
    "ctrl-z": lambda text, mark: text + "\x1a",
    "gzip": lambda text, mark: gzip.compress(text.encode("utf-8-sig")),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize(("text", "mark"), [(SHOP_MPS, "*"), (SHOP_LP, "\\")], ids=["mps", "lp"])
def test_the_way_a_file_is_saved_changes_nothing(tmp_path, text, mark, saving):
    assert_is_the_shop(solved(saved(tmp_path, SAVINGS[saving](text, mark), "SHOP é.TXT")))


@pytest.mark.parametrize("name", ["é", "Größe", "€uro", "Œuf", "año", "x²"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "cp1252", "+utf-8", "+utf-16-le", "+utf-16-be", "+utf-32-le", "+utf-32-be"],
)
def test_names_survive_each_encoding(tmp_path, name, encoding):
    """A plus stands for a byte-order mark."""
    text = "\ufeff" * encoding.count("+") + SHOP_LP.replace("chairs", name)
    assert read(saved(tmp_path, text.encode(encoding.strip("+")))).column_names == [name, "tables"]


SPELLINGS = {
    "sense in one line": ("OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE"),
    "sense in a comment": ("NAME          SHOP\nOBJSENSE\n    MAX", "*SENSE:Maximize\nNAME"),
    "lazy row": (" L  labour", "LAZYCONS\n L  labour"),
    "second sense": ("MAX\nROWS", "MIN\nOBJSENSE MAX\nROWS"),
    "objname": ("ROWS\n", "OBJNAME\n profit\nROWS\n N  other\n"),
    "set without a name": ("    rhs   ", "          "),
    "bounds without a name": ("bnd", "   "),
    "set named as a row": ("rhs ", "wood"),
    "set named as a keyword": ("rhs ", "name"),
    "set named as a column": ("bnd   ", "chairs"),
    "fortran exponent": ("  18.", "1.8D1"),
    "dollar comment": ("labour              2.", "labour              2.   $ 7"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_of_mps_is_the_same_model(tmp_path, spelling):
    old, new = SPELLINGS[spelling]
    assert old in SHOP_MPS
    assert_is_the_shop(solved(saved(tmp_path, SHOP_MPS.replace(old, new))))


@pytest.mark.parametrize(
    ("chairs", "wood"),
    [
        ("a b  c", "x 12"),
        ("NAME  ", "RHS "),
        ("$pent ", "*12 "),
        ("*a    ", "$12 "),
        ("1     ", "2   "),
    ],
)
def test_awkward_names_are_kept(tmp_path, chairs, wood):
    text = SHOP_MPS.replace("chairs", chairs).replace("wood", wood)
    assert_is_the_shop(solved(saved(tmp_path, text)), chairs.strip(), wood.strip())


@pytest.mark.parametrize("column", ["chairs", "tables"])
@pytest.mark.parametrize("keyword", ["name", "QSECTION"])
def test_a_column_named_as_a_keyword_is_not_dropped(tmp_path, column, keyword):
    problem = solved(saved(tmp_path, SHOP_MPS.replace(column, keyword)))
    assert set(problem.column_names) == {"chairs", "tables", keyword} - {column}
    assert problem.value == pytest.approx(46)


@pytest.mark.parametrize("ending", ["", " * a comment"])
def test_a_free_column_in_a_nameless_set_may_have_a_number(tmp_path, ending):
    text = SHOP_MPS.replace("UP bnd", "FR    ").replace(
        "18.   profit            -10.", f"18.{ending}"
    )
    assert all_entry_names(read(saved(tmp_path, text)).constraints[-1], "") == ["chairs"]


@pytest.mark.parametrize(
    ("lines", "least", "most"),
    [
        (["FR b a", "UP b a 5"], -9, 5),
        (["FR b a", "LO b a -2"], -2, 9),
        (["UP b a -1", "MI b a"], -9, -1),
        (["MI b a", "PL b a"], -9, 9),
        (["PL b a", "UP b a 3"], 0, 3),
        (["BV b a", "FX b a 1"], 1, 1),
    ],
)
def test_a_later_bound_refines_an_earlier_one(tmp_path, lines, least, most):
    text = "ROWS\n N o\n G r\nCOLUMNS\n a o 1 r 1\nRHS\n r -9\nRANGES\n r 18\nBOUNDS\n"
    text += "".join(f" {line}\n" for line in lines) + "ENDATA\n"
    for sense, value in (("MIN", least), ("MAX", most)):
        path = saved(tmp_path, f"OBJSENSE {sense}\n{text}")
        assert solved(path, relax=True).value == pytest.approx(value, abs=1e-6)


def test_tiny_entries_are_kept(tmp_path):
    problem = read(saved(tmp_path, "min\n x\nst\n 1e-13 x >= 2e-13\nend\n"))
    problem.variables()[0].value = np.array([2.0])
    assert problem.rows()[0].value == 2e-13


def test_a_huge_limit_is_none(tmp_path):
    text = SHOP_MPS.replace(" 20.", "1e20").replace("  4.", "1e30")
    rows, bounds = read(saved(tmp_path, text)).constraints
    assert (all_entry_names(rows, ""), bounds.label) == (["paint", "labour"], "lower bound")


def test_ranges_count_from_a_right_hand_side_that_comes_after_them(tmp_path):
    text = SHOP_MPS.replace("MAX", "MIN").replace("RHS\n", "RANGES\n rng paint 4\nRHS\n")
    problem = solved(saved(tmp_path, text))
    assert problem.value == pytest.approx(30)
    assert problem.rows()[1][1:] == pytest.approx((8, 2.5))
    assert problem.columns()[0][1:] == pytest.approx((0, 3), abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        BOWL_QPS,
        BOWL_QPS.replace(" x y 1", " y x 1"),
        BOWL_QPS.replace("QUADOBJ", "QSECTION cost"),
        BOWL_QPS.replace("QUADOBJ", "QMATRIX\n y x 1"),
        "min\n -3 x - 3 y + [ 2 x^2 + 2 x * y + 2 y^2 ] / 2\nend\n",
    ],
)
def test_each_spelling_of_a_quadratic_is_the_same(tmp_path, text):
    problem = solved(saved(tmp_path, text))
    assert [problem.value, *problem.variables()[0].value] == pytest.approx([-3, 1, 1])


def test_duals_are_the_derivatives_of_the_optimum(tmp_path):
    text = "max\n 4 x + y + z + [ -2 x^2 - 2 y^2 ] / 2\nst\n x + y = {}\nbounds\n z = {}\nend\n"
    base, row, column = (
        solved(saved(tmp_path, text.format(*limits))) for limits in [(2, 1), (2.001, 1), (2, 1.001)]
    )
    assert base.row_names == ["R1"]
    assert base.rows()[0].dual == pytest.approx((row.value - base.value) / 0.001, rel=1e-2)
    assert base.columns()[2].dual == pytest.approx((column.value - base.value) / 0.001, rel=1e-2)


def test_it_is_an_ordinary_problem_for_other_solvers_and_for_pickle(tmp_path):
    problem = pickle.loads(pickle.dumps(read(str(saved(tmp_path, SHOP_MPS)))))
    with pytest.raises(ValueError, match="solve it first"):
        problem.columns()
    problem.solve(solver=cp.CLARABEL)
    assert_is_the_shop(problem)


def test_reports_name_rows_and_columns(tmp_path):
    report = solved(saved(tmp_path, INFEASIBLE_LP)).solver_stats.extra_stats
    assert "demand >= 10, b <= 4 and a <= 3" in report.reason
    assert solved(saved(tmp_path, UNBOUNDED_LP)).solver_stats.extra_stats.runaway == ("wild",)


def test_integer_columns_need_the_relaxation(tmp_path):
    path = saved(tmp_path, "max\n x\nst\n 2 x <= 3\ngeneral\n x\nend\n")
    with pytest.raises(FileError, match=r"1 integer column \(x\).*relax=True"):
        read(path)
    assert solved(path, relax=True).value == pytest.approx(1.5)


def test_a_relaxed_semi_continuous_column_may_be_zero(tmp_path):
    path = saved(tmp_path, "min\n x + 1\nbounds\n 2 <= x <= 5\nsemi\n x\nend\n")
    with pytest.raises(FileError, match="semi-continuous"):
        read(path)
    assert solved(path, relax=True).value == pytest.approx(1)


@pytest.mark.parametrize(
    ("old", "new", "warning", "value"),
    [
        ("BOUNDS", " other paint 1\nBOUNDS", "The first, rhs, counts; other is ignored", 46),
        ("ENDATA", " UP other chairs 1\nENDATA", "BOUNDS has 2 sets", 46),
        ("ENDATA", " UP bnd chiars 1\nENDATA", "line 19: chiars is not under COLUMNS", 46),
        ("RHS\n", " tables glue 1\nRHS\n", "line 14: the row glue is not under ROWS", 46),
        ("RHS\n", " tables paint 9\nRHS\n", "tables has a second entry in paint", 46),
        ("BOUNDS", " rhs paint 1\nBOUNDS", "line 17: paint has a second entry", 46),
        ("ENDATA", " UP bnd tables 1\nENDATA", "line 19: tables already has a bound", 46),
        ("ENDATA", "ENDATA\nBest wishes", "text after ENDATA", 46),
        (" 20.", "-20.", "tables has its upper bound -20 below its lower bound 0", -np.inf),
    ],
)
def test_what_is_skipped_or_doubtful_is_a_warning(tmp_path, old, new, warning, value):
    path = saved(tmp_path, SHOP_MPS.replace(old, new))
    with pytest.warns(FileWarning) as caught:
        assert solved(path).value == pytest.approx(value)
    assert any(warning in str(w.message) and str(path) in str(w.message) for w in caught)


def test_a_misspelt_name_under_an_lp_files_bounds_is_a_warning(tmp_path):
    with pytest.warns(FileWarning, match="tabels has a bound, but is in no row"):
        read(saved(tmp_path, SHOP_LP.replace("tables <= 20", "tabels <= 2")))
    declared = SHOP_LP.replace("+ 10", "+ 0 stools").replace("End", " stools <= 2\nEnd")
    assert read(saved(tmp_path, declared)).column_names[-1] == "stools"


RESULTS = {"2821-qmatrix.mps": -6, "2821-quadobj.mps": -6, "dD2e.mps": -3000}
RESULTS |= {"qjh.lp": -5.25, "qjh.mps": -5.25, "qjh_quadobj.mps": -5.25, "qptestnw.lp": -6.45}
RESULTS |= {"e226.mps": -11.6389290663705, "qpunbounded.lp": np.inf, "qp-example.mps": 8.371875}
RESULTS |= {"free-format-mps-1.mps": 0, "hello.mps": 0, "good-mps-lower-bound-inf-var.mps": -np.inf}
needs_public = pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public files are not here")


@needs_public
@pytest.mark.parametrize("name", RESULTS)
def test_public_files_give_their_stated_results(name):
    value = read(PUBLIC / name).solve(solver=purecd_model.PURECD())
    assert value == pytest.approx(RESULTS[name], rel=1e-4, abs=1e-6)


@needs_public
def test_public_files_that_warn_or_are_not_convex():
    with pytest.warns(FileWarning, match="rng1, counts"):
        ranged = read(PUBLIC / "rim_rng.mps")
    assert list(ranged.constraints[1].args[1].value) == pytest.approx([3.1, 6])
    with pytest.warns(FileWarning):
        assert len(read(PUBLIC / "warnings.mps", relax=True).column_names) == 10
    for name in ("exmip1.mps", "semi-continuous.mps"):
        with pytest.raises(FileError, match="not a convex problem"):
            read(PUBLIC / name)
