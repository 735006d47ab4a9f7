"""Results as Markdown."""

from collections.abc import Iterable, Sequence
from statistics import geometric_mean

from .results import Case, Results
from .solvers import OURS

STAGES = ("canonicalize", "presolve", "epochs", "checks", "polish")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] + ["---:"] * (len(header) - 1), *rows]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


def figure(value: float) -> str:
    """Three significant digits, without an exponent."""
    return f"{float(f'{value:.3g}'):f}".rstrip("0").rstrip(".")


def comparison(results: Results) -> str:
    parts = [
        f"Seconds in `problem.solve`, at size {results.size:g} with a limit of {results.limit:g} s."
        + (f" {OURS} has the options `{results.options}`." if results.options else "")
        + " A dash marks a kind of model that the solver does not take.\n",
        _times(results),
    ]
    if OURS in results.solvers:
        parts += [_headline(results)] if len(results.solvers) > 1 else []
        parts += [f"Where {OURS} spends its time, in milliseconds:\n", _stages(results)]
    return "\n".join([*parts, f"Measured on {results.machine}.\n"])


def _cell(case: Case, solver: str, limit: float) -> str:
    answer, seconds = case.answers[solver], case.seconds(solver)
    if seconds is not None:
        fastest = all(seconds <= (case.seconds(other) or seconds) for other in case.answers)
        return f"**{figure(seconds)}**" if fastest else figure(seconds)
    if case.verdicts[solver] != "unsolved":
        return f"{case.verdicts[solver]} ({figure(answer.seconds or 0)})"
    short = {"time limit": f"> {limit:g}", "unsupported": "-"}
    return short.get(answer.status, answer.status.split(":")[0].replace("_", " "))


def _speedup(case: Case, limit: float) -> tuple[float, bool]:
    """Against the fastest peer, and whether any peer's answer was accepted."""
    peers = [case.seconds(solver) for solver in case.answers if solver != OURS]
    return min(seconds or limit for seconds in peers) / (case.seconds(OURS) or limit), any(peers)


def _times(results: Results) -> str:
    solvers, cases, limit = results.solvers, results.cases, results.limit
    compared = OURS in solvers and len(solvers) > 1
    rows = []
    for name, case in cases.items():
        rows.append([name, *(_cell(case, solver, limit) for solver in solvers)])
        if compared:
            ratio, known = _speedup(case, limit)
            rows[-1].append(
                f"{'' if known else '> '}{figure(ratio)}x" if case.seconds(OURS) else ""
            )
    counts = [sum(case.verdicts[solver] == "ok" for case in cases.values()) for solver in solvers]
    rows.append([f"accepted, of {len(cases)}", *map(str, counts), *[""] * compared])
    return table(["Problem", *solvers, *["Speed-up"] * compared], rows)


def _headline(results: Results) -> str:
    speedups = {name: _speedup(case, results.limit) for name, case in results.cases.items()}
    ratios = [ratio for ratio, _ in speedups.values()]
    text = (
        f"Against the fastest peer of each problem, the geometric mean is "
        f"{figure(geometric_mean(ratios))}x (from {figure(min(ratios))}x to "
        f"{figure(max(ratios))}x). An answer that is not accepted is charged the limit."
    )
    if alone := [name for name, (_, known) in speedups.items() if not known]:
        text += (
            f" No peer's answer was accepted on {', '.join(alone)}, so there {OURS} is checked"
            " only against the best feasible point that it or a peer found."
        )
    return text + "\n"


def _stages(results: Results) -> str:
    rows = []
    for name, case in results.cases.items():
        answer = case.answers[OURS]
        if answer.seconds is not None:
            stages = [answer.timings.get(stage, 0.0) for stage in STAGES]
            times = [*stages, answer.seconds - sum(stages), answer.seconds]
            rows.append([name, *(f"{1000 * time:.0f}" for time in times), answer.iterations])
    return table(["Problem", *STAGES, "other", "total", "number of epochs"], rows)
