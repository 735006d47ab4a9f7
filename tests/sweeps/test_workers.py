"""Sweeps on worker processes, some of which die."""

import multiprocessing
import pickle
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from functools import partial

import cvxpy as cp
import numpy as np
import pytest

from purecd_model import sweep
from sweep_models import die_once, shrinkage, shrunk

WEIGHTS = np.linspace(0, 2, 9).tolist()
OPTIONS = {"eps": 1e-8, "max_epochs": 2000}  # a fault in the engine must not hang a worker


def assert_solved(points, x, weights):
    assert [(point.status, point.error) for point in points] == [("optimal", None)] * len(weights)
    np.testing.assert_allclose([p[x] for p in points], list(map(shrunk, weights)), atol=1e-6)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed", reason="it needs the extra `dask`")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address=None,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_dask_gets_the_data_once_and_the_tasks_stay_small(client, monkeypatch):
    small, x, weight = shrinkage()
    rows = np.random.default_rng(0).uniform(size=(5000, x.size))
    problem = cp.Problem(small.objective, [rows @ x <= 100])
    sent = {"scatter": [], "submit": []}
    for name, sizes in sent.items():

        def spy(*arguments, sizes=sizes, real=getattr(client, name), **keywords):  # noqa: B008
            sizes.append(len(pickle.dumps(arguments)))
            return real(*arguments, **keywords)

        monkeypatch.setattr(client, name, spy)
    assert_solved(sweep(problem, {weight: WEIGHTS}, client.get_executor(), **OPTIONS), x, WEIGHTS)
    assert len(sent["scatter"]) == 1 and sent["scatter"][0] > rows.nbytes
    assert len(sent["submit"]) == 3 and max(sent["submit"]) < 2000


def test_a_killed_dask_workers_points_are_solved_again(client, tmp_path):
    problem, x, weight = shrinkage()
    fatal = partial(die_once, tmp_path / "died")
    points = sweep(problem, {weight: WEIGHTS}, client, callback=fatal, **OPTIONS)
    assert (tmp_path / "died").exists()
    assert_solved(points, x, WEIGHTS)


def test_a_broken_process_pool_is_replaced(tmp_path):
    problem, x, weight = shrinkage()
    fatal = partial(die_once, tmp_path / "died")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        points = sweep(problem, {weight: WEIGHTS}, pool, callback=fatal, **OPTIONS)
    assert (tmp_path / "died").exists()
    assert_solved(points, x, WEIGHTS)


def test_a_point_that_always_kills_its_worker_loses_no_other():
    class Fragile(Executor):
        def submit(self, function, job, settings, key):
            future = Future()
            if (WEIGHTS[4],) in settings:
                future.set_exception(BrokenExecutor("a worker died"))
            else:
                future.set_result(function(job, settings, key))
            return future

    problem, x, weight = shrinkage()
    with pytest.warns(RuntimeWarning, match="Point 4: .*a worker died"):
        points = sweep(problem, {weight: WEIGHTS}, Fragile(), run_length=3, **OPTIONS)
    assert points.pop(4).status == "error"
    assert_solved(points, x, WEIGHTS[:4] + WEIGHTS[5:])
