"""Each method against its transcription in `paper`, iterate for iterate."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.special import wrightomega
from scipy.stats import chisquare

import purecd_atoms as atoms
from purecd_atoms import Separable, piecewise
from purecd_model import SaddleForm
from purecd_model.theory import SCHEDULES, Method, Run
from purecd_model.theory.paper.sampling import Sampler
from theory import paper

N, D = 14, 24
RNG = np.random.default_rng(0)
B, COST = RNG.standard_normal(N), RNG.standard_normal(D)
CURVATURE, SMOOTHNESS = RNG.uniform(0.5, 2, D), RNG.uniform(0.5, 2, N)
START = np.full(D, 1 / D), RNG.uniform(-0.3, 0.3, N)


def matrix(kind):
    rng = np.random.default_rng(1)
    A = rng.standard_normal((N, D)) * rng.uniform(0.2, 2, (N, 1))
    keep = rng.random((N, D)) < {"full": 1, "holes": 0.6, "csr": 0.12}[kind]
    keep[np.arange(D) % N, np.arange(D)] = True
    return A * keep


def elastic_net():
    def prox(v, tau):
        return np.clip(
            np.sign(v) * np.maximum(abs(v) - 0.2 * tau, 0) / (1 + tau * CURVATURE), -0.3, 1
        )

    return Separable(piecewise.table(CURVATURE, 0, -0.2, 0.2, -0.3, 1)), prox


def entropy():
    return atoms.entropy(D), lambda v, tau: tau * wrightomega(v / tau - 1 - np.log(tau))


def simplex():
    def prox(v, tau):
        v = v - tau * COST
        levels = (np.cumsum(np.sort(v)[::-1]) - 1) / np.arange(1, D + 1)
        return np.maximum(v - levels.max(), 0)

    return atoms.simplex(1, D).tilt(COST), prox


def huber_loss():
    """h*(y) = SMOOTHNESS y^2 / 2 + B y on [-0.5, 0.5]."""
    table = piecewise.table(SMOOTHNESS, 0, B, B, -0.5, 0.5)
    return Separable(table).conjugate(), lambda v, s: np.clip(
        (v - s * B) / (1 + s * SMOOTHNESS), -0.5, 0.5
    )


def build(kind, penalty):
    A, (g, prox_g), (h, prox_h) = matrix(kind), penalty(), huber_loss()
    return SaddleForm(sp.csc_array(A) if kind == "csr" else A, g, h), (A, prox_g, prox_h, *START)


def trace(run, count):
    states = [(run.step().row, run.x, run.y, run.output()) for _ in range(count)]
    return [state[0] for state in states], [state[1:] for state in states]


CASES = [
    *((name, elastic_net) for name in (*SCHEDULES, "spdhg", "pdhg", "gda")),
    *((name, entropy) for name in ("dense", "dense_gap", "sparse", "strongly_concave")),
    *((name, simplex) for name in ("dense", "dense_gap", "spdhg", "pdhg")),
]


@pytest.mark.parametrize("kind", ["full", "holes", "csr"])
@pytest.mark.parametrize(("name", "penalty"), CASES)
def test_iterates_and_outputs_are_the_papers(name, penalty, kind):
    form, arguments = build(kind, penalty)
    rows, ours = trace(Run(form, name, seed=3, start=START), 90)  # K_0 is 35
    moduli = {"mu_g": CURVATURE.min(), "mu_h": SMOOTHNESS.min()}
    theirs = list(getattr(paper, name)(*arguments, rows, **moduli))
    for k, ((x, y, output), (x_k, y_k, expected)) in enumerate(zip(ours, theirs, strict=True)):
        if name == "sparse":
            expected = min(
                (t[2] for t in theirs[: k + 1]), key=lambda p: abs(p[0] - output.x).sum()
            )
        for mine, true in zip((x, y, *output), (x_k, y_k, *expected), strict=True):
            if true is not None:
                assert_allclose(mine, true, rtol=1e-9, atol=1e-11, err_msg=f"iteration {k}")


@pytest.mark.parametrize("name", SCHEDULES)
def test_iterates_do_not_depend_on_how_steps_are_grouped(name):
    form, _ = build("csr", elastic_net)
    one, other = Run(form, name, seed=5).step(300), Run(form, name, seed=5)
    for count in (1, 0, 7, 200, 92):
        other.step(count)
    assert all(map(np.array_equal, (one.x, *one.output()), (other.x, *other.output())))
    assert not np.array_equal(one.x, Run(form, name, seed=6).step(300).x)


@pytest.mark.parametrize("name", ["dense", "sparse"])
def test_a_students_steps_are_used(name):
    form, (A, prox_g, prox_h, x, y) = build("holes", elastic_net)
    rng = np.random.default_rng(2)
    tau, sigma, theta, p = (rng.uniform(0.02, 0.2, size) for size in (D, N, D, N))
    run = Run(form, Method(name, tau=tau, sigma=sigma, theta=theta, probabilities=p), start=START)
    for _ in range(40):
        arguments = (A, prox_g, prox_h, x, y, run.step().row, tau, sigma)
        if name == "dense":
            x, y, _ = paper.algorithm_1(*arguments, p / p.sum(), theta)
        else:
            x, y, _ = paper.algorithm_2(*arguments, theta)
    assert_allclose(np.r_[run.x, run.y], np.r_[x, y], atol=1e-12)


def test_a_function_changes_the_theorems_step_at_every_k():
    form, _ = build("csr", elastic_net)
    own = Run(form, "strongly_convex").step(50)
    halved = Run(form, Method("strongly_convex", tau=lambda tau: tau / 2)).step(50)
    assert_allclose(np.r_[2 * halved.tau, halved.sigma], np.r_[own.tau, own.sigma])
    assert_allclose(own.theta, (matrix("csr") != 0).sum(axis=0) / (1 + CURVATURE.min() * own.tau))


@pytest.mark.parametrize("name", ["dense", "dense_gap", "sparse"])
def test_rows_are_drawn_with_the_theorems_probabilities(name):
    form, (A, *_) = build("full", elastic_net)
    run = Run(form, name).step()
    counts = np.bincount([run.step().row for _ in range(3000)], minlength=N)
    p = np.linalg.norm(A, axis=1) if name == "dense" else np.ones(N)
    assert chisquare(counts, 3000 * p / p.sum()).pvalue > 0.01


def test_the_random_iterate_is_uniform():
    form, arguments = build("full", elastic_net)
    counts = np.zeros(6)
    for seed in range(400):
        rows, ours = trace(Run(form, "sparse", seed=seed, start=START), 6)
        bars = [bar[0] for _, _, bar in paper.sparse(*arguments, rows)]
        counts[np.argmin([abs(bar - ours[-1][2].x).sum() for bar in bars])] += 1
    assert chisquare(counts).pvalue > 0.01


@pytest.mark.parametrize("seed", range(20))
def test_the_alias_table_holds_the_probabilities_exactly(seed):
    rng = np.random.default_rng(seed)
    p = rng.integers(4, size=30) * rng.lognormal(sigma=seed % 4, size=30)
    sampler = Sampler(p / p.sum(), rng)
    keep = sampler.keep.clip(0, 1)
    assert_allclose((keep + np.bincount(sampler.alias, 1 - keep, 30)) / 30, p / p.sum(), atol=1e-14)
    assert p[sampler.draw(2000)].all()
