"""PURECD beside other solvers, each at its default settings."""

import sys
from argparse import Namespace
from collections.abc import Mapping

import cvxpy as cp

from . import operators, planning, profiles, public, small, spectral, tables
from .answers import EXACT_SOLVERS, reference, verdict
from .isolate import in_fresh_process
from .problems import FAMILIES
from .results import Case, Results, machine
from .solvers import OURS, Source, arguments, attempt, compile_kernels


def chosen(only: list[str] | None, names: list[str]) -> list[str]:
    if unknown := [name for name in only or () if name not in names]:
        raise SystemExit(f"no problem is named {unknown[0]}; choose from {', '.join(names)}")
    return only or names


def installed(names: list[str]) -> list[str]:
    wanted = [solver.upper() for solver in names]
    solvers = [solver for solver in wanted if arguments(solver)["solver"] in cp.installed_solvers()]
    for solver in wanted:
        if solver not in solvers:
            print(f"{solver} is not installed, and is left out", file=sys.stderr)
    if not solvers:
        raise SystemExit(f"choose solvers from {', '.join(cp.installed_solvers())}")
    return solvers


def run(args: Namespace) -> str:
    return _run(args, public.files(args.folder) if args.folder else {n: n for n in FAMILIES})


def run_planning(args: Namespace) -> str:
    return _run(args, {name: name for name in planning.FAMILIES})


def run_operators(args: Namespace) -> str:
    return _run(args, {name: name for name in operators.FAMILIES})


def run_spectral(args: Namespace) -> str:
    return _run(args, {name: name for name in spectral.FAMILIES})


def run_small(args: Namespace) -> str:
    return _run(args, {name: name for name in small.FAMILIES})


def _run(args: Namespace, sources: Mapping[str, Source]) -> str:
    names, solvers = chosen(args.only, list(sources)), installed(args.solvers)
    if OURS in solvers:
        in_fresh_process(compile_kernels, ["transport"])

    results = Results(solvers, args.size, args.seconds, args.options, machine())
    for name in names:
        results.cases[name] = _case(name, sources[name], results)
        if args.json:
            results.save(args.json)
    return _present(results, args)


def replay(args: Namespace) -> str:
    """The table and the picture of stored results."""
    try:
        results = Results.load(args.results)
    except (OSError, ValueError) as error:
        raise SystemExit(f"cannot read {args.results}: {error}") from None
    return _present(results, args)


def _case(name: str, source: Source, results: Results) -> Case:
    answers = {}
    for solver in results.solvers:
        options = results.options if solver == OURS else {}
        answer = answers[solver] = attempt(solver, source, results.size, results.limit, options)
        seconds = "" if answer.seconds is None else f"{answer.seconds:.3f} s"
        print(f"{name:18}{solver:10}{seconds:>10}  {answer.status[:80]}", file=sys.stderr)

    witnesses = dict(answers)
    if not any(answers[s].status == "optimal" for s in EXACT_SOLVERS if s in answers):
        # Nobody gave many digits, so ask for them. Any feasible point bounds the optimum.
        tight = {"eps": 1e-8, "time_limit": results.limit}
        witnesses["tight"] = attempt(OURS, source, results.size, 2 * results.limit + 5, tight)
    best = reference(witnesses)
    # In the public collections of LPs and QPs, an optimum below 1 counts as of size 1.
    floor = 1.0 if isinstance(source, public.File) and not source.fit else 0.0
    return Case(best, answers, {s: verdict(answer, best, floor) for s, answer in answers.items()})


def _present(results: Results, args: Namespace) -> str:
    if args.picture:
        profiles.draw(results, args.picture)
    return tables.comparison(results)
