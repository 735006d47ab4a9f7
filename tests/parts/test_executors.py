"""Every executor gives the bits of one process, builds a part once, and survives a lost worker."""

import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from part_models import PARTS, builders, fatal, logged, stock
from purecd_model import decompose
from purecd_model.parts import visits


@pytest.fixture(scope="module")
def alone():
    return decompose(stock, PARTS, threads=1)


@pytest.fixture
def processes():
    method = "fork" if "fork" in multiprocessing.get_all_start_methods() else None
    with ProcessPoolExecutor(2, multiprocessing.get_context(method)) as pool:
        yield pool


def assert_same(result, alone):
    assert (result.status, result.value, result.bound) == ("optimal", alone.value, alone.bound)
    np.testing.assert_array_equal(result.shared, alone.shared)


def killing_the_builder_of_part_0(folder):
    def kill(report):
        if report.rounds == 2:
            os.kill(builders(folder)[0][0], signal.SIGTERM)

    return kill


def held_here():
    return len(visits._held)


def test_threads(alone):
    with ThreadPoolExecutor(2) as pool:
        assert_same(decompose(lambda part: stock(part), PARTS, pool), alone)


def test_processes_build_each_part_once_and_let_it_go(processes, alone, tmp_path):
    assert_same(decompose(partial(logged, tmp_path), PARTS, processes), alone)
    built_by = builders(tmp_path)
    assert list(map(len, built_by)) == [1] * 4 and len(np.unique(built_by)) == 2
    assert processes.submit(held_here).result() == 0


def test_a_broken_process_pool_is_replaced(processes, alone, tmp_path):
    kill = killing_the_builder_of_part_0(tmp_path)
    assert_same(decompose(partial(logged, tmp_path), PARTS, processes, callback=kill), alone)
    assert len(builders(tmp_path)[0]) == 2


def test_a_worker_that_is_busy_elsewhere_is_not_waited_for(processes, alone, tmp_path, monkeypatch):
    monkeypatch.setattr(visits, "MOST_IDLE_VISITS", 4)
    near, far = multiprocessing.Pipe()

    def occupy_a_worker(report):
        if report.rounds == 2:
            processes.submit(far.poll, 60)

    try:
        result = decompose(partial(logged, tmp_path), PARTS, processes, callback=occupy_a_worker)
    finally:
        near.send("go on")
    assert_same(result, alone)
    assert max(map(len, builders(tmp_path))) == 2


def test_errors_on_processes_are_explained(processes):
    with pytest.raises(ValueError, match="top level"):
        decompose(lambda part: stock(part), PARTS, processes)
    with pytest.raises(ValueError, match="built part -1"):
        decompose(stock, [0, -1], processes)
    with pytest.raises(RuntimeError, match="died again and again"):
        decompose(fatal, PARTS, processes)


def test_dask_keeps_the_parts_and_builds_a_killed_workers_again(alone, tmp_path):
    distributed = pytest.importorskip("distributed", reason="it needs the extra `dask`")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address=None,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        kill = killing_the_builder_of_part_0(tmp_path)
        assert_same(decompose(partial(logged, tmp_path), PARTS, client, callback=kill), alone)
        built_by = builders(tmp_path)
        assert os.getpid() not in np.concatenate(built_by) and max(map(len, built_by)) == 2
        with pytest.raises(ValueError, match="built part -1"):
            decompose(lambda part: stock(part), [0, -1], client.get_executor())
