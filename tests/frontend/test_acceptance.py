"""The small acceptance suites, where the shared folder is at hand."""

import importlib
import json
import sys
from pathlib import Path

import pytest

import purecd_model  # noqa: F401

FOLDER = Path(__file__).parents[3] / "shared" / "acceptance"
if not FOLDER.exists():
    pytest.skip("the acceptance suites are not beside the project", allow_module_level=True)
REFERENCES = json.loads((FOLDER / "references.json").read_text())
CASES = [(suite, name) for suite in ("expressions", "traps") for name in REFERENCES[suite]]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("suite", "name"), CASES)
def test_the_judge_accepts(suite, name, monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    judge, problem = importlib.import_module("judge"), importlib.import_module(suite).CASES[name]()
    problem.solve(solver="PURECD")
    result = {
        "status": problem.status,
        "value": problem.objective.value,
        "violation": judge.violation(problem),
    }
    assert judge.verdict(result, REFERENCES[suite][name], suite) == "ok"
