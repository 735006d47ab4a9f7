"""`purecd convert`, and the flags for integer columns."""

import json
from pathlib import Path

import highspy
import pytest

from purecd_launcher import make_parser
from purecd_model.cli import run

PLANTS = """Minimize
 cost: 5 on(1) + 5 on(2,b) + made1 + 2 made2
Subject To
 on(1): made1 - 10 on(1) <= 0
 2nd: made2 - 10 on(2,b) <= 0
 demand: made1 + made2 >= 12
Binaries
 on(1) on(2,b)
End
"""
FIX = ["solve", "plants.lp", "--json", "--integers", "fix", "--values", "plan.txt"]


@pytest.fixture
def purecd(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("plants.lp").write_text(PLANTS)
    return lambda *words: (run(make_parser().parse_args(words)), *capsys.readouterr())


def test_a_plan_of_highs_gets_its_prices(purecd):
    assert purecd("convert", "plants.lp", "plants.mps") == (0, "", "")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel("plants.mps")
    highs.run()
    highs.writeSolution("plan.txt", 0)
    code, out, _ = purecd(*FIX, "--solution", "prices.csv")
    assert (code, json.loads(out)["objective"]) == (0, pytest.approx(24))
    demand = Path("prices.csv").read_text().splitlines()[-1].split(",")
    assert (demand[0], float(demand[-1])) == ("demand", pytest.approx(2))
    assert json.loads(purecd(*FIX[:-1], "prices.csv")[1])["objective"] == pytest.approx(24)
    relaxed = purecd("solve", "plants.mps", "--json", "--integers", "relax")[1]
    assert json.loads(relaxed)["objective"] == pytest.approx(20)


@pytest.mark.parametrize(
    "plan",
    [
        "# Objective value = 24\non(1) 1\non(2,b) 0.9999999\n",
        "objective value: 24\non(1)      1 \t(obj:5)\non(2,b)    1 \t(obj:5)\n",
        "\ufeffValue;Name\r\n1,00;on(1)\r\n1;on(2,b)\r\n",
        'on(1), 1\n"on(2,b)", 1\n',
        "on(1)\t1\non(2,b)\t1",
    ],
)
def test_the_values_may_be_spelt_in_many_ways(purecd, plan):
    Path("plan.txt").write_text(plan, encoding="utf-8")
    assert json.loads(purecd(*FIX)[1])["objective"] == pytest.approx(24)


def test_an_infeasible_plan_has_a_conflict(purecd):
    Path("plan.txt").write_text("on(1) 1\non(2,b) 0\n")
    code, out, _ = purecd(*FIX)
    assert code == 3 and {"kind": ">= row", "name": "demand"} in json.loads(out)["conflict"]


@pytest.mark.parametrize(
    ("plan", "words", "message"),
    [
        ("on(1) 1\n", FIX, "plan.txt has no value for on(2,b)"),
        ("on(1) 1\non(2,b) 0.2\n", FIX, "line 2: the column on(2,b) is integer, but '0.2'"),
        ("on(1) 1\non(1) 0\n", FIX, "the value 1 and then 0"),
        ("", FIX[:-2], "go together"),
        ("", [*FIX, "--relax"], "contradicts"),
        ("", [*FIX, "--solution", "plan.txt"], "would overwrite the values"),
        ("", FIX[:2], "--integers fix --values FILE"),
        ("", [*FIX[:4], "round"], "--integers must be"),
        ("", ["convert", "plants.lp", "./plants.lp"], "would overwrite the model"),
        ("", ["convert", "plants.lp", "plan.txt"], "End it in .lp or .mps"),
        ("junk", ["convert", "plan.txt", "a.lp"], "plan.txt: line 1"),
    ],
)
def test_a_mistake_is_one_message(purecd, plan, words, message):
    Path("plan.txt").write_text(plan)
    code, out, err = purecd(*words)
    assert (code, out, err.count("\n")) == (2, "", 1) and message in err
    assert (Path("plan.txt").read_text(), Path("plants.lp").read_text()) == (plan, PLANTS)


def test_changed_names_are_mentioned(purecd):
    code, _, err = purecd("convert", "plants.lp", "again.lp.gz")
    assert code == 0 and "'2nd' to '_2nd'" in err
