"""Record a release: its names and signatures, and one of each thing that users store.

Run it once for each release, with that release's code and the oldest dependencies that it allows:

    PYTHONPATH=RELEASE:RELEASE/atoms python tests/promises/record.py tests/promises/NAME RELEASE

What it wrote is never written again: a test that fails on it has found a broken promise.
"""

import argparse
import dataclasses
import importlib
import inspect
import pickle
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import cvxpy as cp
import numpy as np
import sympy

import purecd_atoms as atoms
import purecd_launcher
import purecd_model
from purecd_model import theory
from purecd_model.frontend.options import RULES

SHOP = """\
Maximize
 profit: 3 chairs + 5 tables + 10
Subject To
 wood: chairs <= 4
 paint: 2 tables <= 12
 labour: 3 chairs + 2 tables <= 18
Bounds
 tables <= 20
End
"""
SHORT = "Minimize\n a + b\nSubject To\n demand: a + b >= 10\nBounds\n a <= 3\n b <= 4\nEnd\n"
TARGET = np.array([3.0, -2.0, 0.5])
PUBLIC = (
    "purecd_atoms",
    "purecd_model",
    *(f"purecd_model.{name}" for name in ("files", "sweeps", "theory")),
)
SPECIAL = ("__call__", "__getitem__", "__iter__", "__len__", "_repr_html_", "_repr_latex_")


def signature(function):
    """Without annotations, which no call depends on."""
    own = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in own.parameters.values()]
    return str(own.replace(parameters=bare, return_annotation=own.empty))


def describe_class(path, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("purecd")]
    constructed = any({"__init__", "__new__"} & vars(base).keys() for base in ours)
    yield path + signature(kind) if constructed else path
    for base in kind.__bases__:
        if base not in (*ours, object) and "solver" not in base.__module__:
            yield f"{path} < {base.__module__.partition('.')[0]}.{base.__name__}"
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    for name in sorted(n for n in names if n in SPECIAL or not n.startswith("_")):
        member = getattr(kind, name, None)
        is_field = dataclasses.is_dataclass(kind) and name in kind.__dataclass_fields__
        called = inspect.isroutine(member) and callable(member) and not is_field
        yield f"{path}.{name}{signature(member) if called else ''}"


def names():
    for package in PUBLIC:
        module = importlib.import_module(package)
        for name in getattr(module, "__all__", ()):
            path, value = f"{package}:{name}", getattr(module, name)
            if inspect.isclass(value):
                yield from describe_class(path, value)
            else:
                yield path + signature(value) if callable(value) else path
    yield from describe_class("purecd_model.report.form:ModelForm", type(model_form()))
    yield from describe_class("purecd_model.form.outcome:Check", type(fit_report().history[0]))


def flags(parser, command="purecd"):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, own in action.choices.items():
                file = " FILE" * any(each.dest == "file" for each in own._actions)
                yield from flags(own, f"{command} {name}{file}")
        else:
            value = (
                "" if action.nargs == 0 else {int: " 2", float: " 0.5"}.get(action.type, " text")
            )
            yield from (f"{command} {flag}{value}" for flag in action.option_strings)


def lasso():
    x, weight = cp.Variable(3, name="x"), cp.Parameter(nonneg=True, name="weight", value=2.0)
    cost = cp.sum_squares(x - TARGET) + weight * cp.norm1(x)
    problem = cp.Problem(cp.Minimize(cost), [x[0] + x[2] <= 10, x[0] <= 1])
    problem.solve(solver="PURECD", eps=1e-9)
    return problem


def fit():
    """Least squares that presolve cannot finish, so that a report has a history."""
    x = cp.Variable(2, name="x")
    return cp.Problem(cp.Minimize(cp.sum_squares(np.vander([0, 1, 2, 3], 2) @ x - [1, 2, 2, 5])))


def fit_report():
    problem = fit()
    problem.solve(solver="PURECD", eps=1e-9, polish=False)
    return problem.solver_stats.extra_stats


def model_form():
    x, S = cp.Variable(3, name="x"), cp.Variable((2, 2), symmetric=True, name="S")
    cost = cp.sum(cp.logistic(TARGET @ x)) + cp.norm2(x - TARGET) + cp.log_sum_exp(x) + cp.trace(S)
    cones = [cp.SOC(x[0] + 4, x[1:]), cp.ExpCone(x[0], x[1] + 5, x[2] + 9), S >> np.eye(2)]
    return purecd_model.canonicalize(cp.Problem(cp.Minimize(cost + cp.sum_squares(x)), cones))


def functions():
    """Each constructor's function and its conjugate, with a prox of each."""
    special = {"exponential_cone": [1], "power_cone": [1, 0.3], "power": [3, 1.5]}
    special |= {"generalized_power_cone": [[[0.3, 0.7]]], "semidefinite_cone": [1, 2]}
    special |= {"lp_norm": [1, 3, 1.5], "lp_ball": [1, 3, 1.5]}
    special |= {"largest_eigenvalues": [1, 2, 1.5], "epigraph": [atoms.nuclear_norm(1, 1, 2)]}
    sizes = {"width": [1, 3], "order": [1, 2], "columns": [1, 1, 3], "size": [3]}
    stored = {}
    for name in sorted(set(atoms.__all__) - {"Separable", "from_sympy"}):
        make = getattr(atoms, name)
        usual = next((sizes[key] for key in inspect.signature(make).parameters if key in sizes), [])
        f = make(*special.get(name, usual))
        stored[name] = [(own, own.prox(TARGET)) for own in (f, f.conjugate())]
    return stored


def objects(folder):
    yield "problem", lasso()
    yield "report", fit_report()
    yield "form", model_form()
    yield (
        "plain_form",
        purecd_model.SaddleForm(np.eye(3), atoms.absolute(3), atoms.square(3, 1, TARGET)),
    )
    yield "functions", functions()
    yield "solver", purecd_model.PURECD()

    t, x = sympy.Symbol("t", real=True), cp.Variable(name="x")
    log_cosh = purecd_model.atom(sympy.log(sympy.cosh(t)), t)
    problem = cp.Problem(cp.Minimize(log_cosh(x - 1) + log_cosh(x - 3)))
    problem.solve(solver="PURECD", eps=1e-9)
    yield "sympy_problem", (problem, log_cosh)

    x = cp.Variable(2, name="x")
    problem = cp.Problem(cp.Minimize(x[0]), [x[0] - x[1] <= 50, cp.sum(x) >= 10, x <= 4])
    problem.solve(solver="PURECD")
    yield "infeasible_report", problem.solver_stats.extra_stats

    problem = lasso()
    yield (
        "sweep",
        (
            problem,
            purecd_model.sweep(problem, {problem.param_dict["weight"]: [2, 5, -1]}, eps=1e-9),
        ),
    )

    problem = purecd_model.read(folder / "shop.lp")
    yield "file_read", problem
    problem.solve(solver="PURECD", eps=1e-9)
    yield "file_solved", (problem, problem.rows())

    yield "comparison", theory.compare(fit(), ["pdhg", "dense"], passes=10, seeds=2)
    yield "method", theory.Method("dense", gamma=0.5)


def later_objects():
    """What could first be stored with ea1439f."""
    yield "solver_with_options", purecd_model.PURECD(eps=1e-8, polish=False)

    problem = lasso()
    for problem.param_dict["weight"].value in (3.0, 1.0, 2.0):
        problem.solve(solver="PURECD", eps=1e-9)
    yield "solved_again", problem

    problem = lasso()
    problem.solve(solver="PURECD", eps=1e-9, requires_grad=True)
    problem.backward()
    yield "differentiated", problem

    x = cp.Variable(2, name="x", nonneg=True)
    problem = cp.Problem(cp.Maximize(3 * x[0] + 5 * x[1]), [x <= [4, 6], 3 * x[0] + 2 * x[1] <= 18])
    problem.solve(solver="PURECD", vertex=True)
    yield "vertex_and_dual", (problem, purecd_model.dual(problem))

    x, s = cp.Variable(name="x"), cp.Variable(name="s", nonneg=True)
    cost = cp.huber(x - 10) + cp.perspective(cp.square(x), s)
    problem = cp.Problem(cp.Minimize(cost), [s == 2])
    problem.solve(solver="PURECD", eps=1e-9)
    yield "renamed_atoms", problem


def manual(release):
    """Each page's name and its Python blocks, in their order."""
    block = re.compile(r"^( *)```python\b.*?\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
    for page in (release / "README.md", *release.glob("docs/*.md")):
        if found := block.findall(page.read_text(encoding="utf-8")):
            yield page.stem, "\n".join(textwrap.dedent(code) for _, code in found)


def main(folder, release):
    def python(*arguments):
        return subprocess.run(
            [sys.executable, *arguments], cwd=folder, stdout=subprocess.PIPE
        ).stdout

    folder.mkdir(exist_ok=True)
    for name, lines in (
        ("names", names()),
        ("flags", flags(purecd_launcher.make_parser())),
        ("options", RULES),
    ):
        (folder / f"{name}.txt").write_text("".join(f"{line}\n" for line in lines))
    for name, text in (("shop", SHOP), ("short", SHORT)):
        (folder / f"{name}.lp").write_text(text)
        command = f"-m purecd_model solve {name}.lp --eps 1e-9 --json --solution {name}.csv"
        (folder / f"{name}.json").write_bytes(python(*command.split()))
    python("-m", "purecd_model", "solve", "shop.lp", "--sensitivity", "shop_sensitivity.csv")
    (folder / "manual").mkdir()
    for name, code in manual(release):
        (folder / f"manual/{name}.txt").write_text(code, encoding="utf-8")
    for name, value in (*objects(folder), *later_objects()):
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))
    command = (
        "-m benchmarks --only transport --solvers PURECD,CLARABEL --size 0.01 --json benchmark.json"
    )
    python(*command.split())


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
