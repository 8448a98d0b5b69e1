"""Sweeps and maps on processes and threads, and what they must leave as it was."""

import io
import multiprocessing
import sys
import threading
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import loky
import numpy as np
import pytest
import xarray

import fastrbs as rbs
from fastrbs.resources import Limits, limits_held
from fastrbs.sweeps.workers import runner
from fastrbs.sweeps.workers.runner import Job, Timed, parallel_map, run
from tests.support import output_of, start_script
from tests.sweeps.sweeping import LINK

AXES = {"x": np.linspace(-0.1, 0.45, 4), "tilt_x": [0, 0.05]}


def limits_seen(executor):
    seen = []

    def task(_):
        return lambda: Timed((rbs.limits.cores, rbs.limits.hops), 0.0)

    run(Job(np.arange(4), task, lambda _, result: seen.append(result)), executor)
    return set(seen)


@pytest.mark.parametrize("kind", ["threads", "processes", "dask"])
def test_executors_agree(kind, limits, tmp_path, monkeypatch):
    limits.cores, limits.hops = 6, 1234
    if kind == "dask":
        from distributed import Client, LocalCluster

        cluster = LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None)
        with cluster, Client(cluster) as client:
            monkeypatch.setattr("dask.distributed.Lock", None)  # the store must not depend on the scheduler
            other = rbs.sweep(LINK, **AXES, executor=client, store=tmp_path / "map.nc")
            own = client.submit(eval, "(limits := __import__('fastrbs').limits).cores, limits.hops", {}).result()
        assert own == (1, 10_000)
    else:
        spawn = multiprocessing.get_context("spawn")
        with ThreadPoolExecutor(3) if kind == "threads" else ProcessPoolExecutor(1, spawn) as executor:
            other = rbs.sweep(LINK, **AXES, executor=executor)
    limits.cores = 1
    xarray.testing.assert_allclose(other, rbs.sweep(LINK, **AXES), rtol=1e-4, atol=1e-6)


def test_workers_share_the_cores_under_the_callers_limits(limits):
    limits.cores, limits.hops = 6, 1234
    with ThreadPoolExecutor(3) as threads:
        assert limits_seen(threads) == {(2, 1234)}
        with limits_held({"cores": 1}):
            assert (limits.cores, threads.submit(lambda: limits.cores).result()) == (1, 6)
    assert limits.cores == 6


def test_batches_that_a_shutdown_cancels_end_the_sweep(monkeypatch):
    def cancelled(_):
        future = Future()
        future.cancel()
        return future

    monkeypatch.setattr(runner, "_POLL_SECONDS", 0)
    with pytest.raises(CancelledError):
        rbs.sweep(LINK, x=[1, 2], executor=SimpleNamespace(submit=cancelled))


def test_cores_follow_a_containers_quota(monkeypatch):
    monkeypatch.setattr(loky.backend.context, "_cpu_count_cgroup", lambda _: 1)
    assert Limits().cores == 1


def test_map_keeps_its_order_and_passes_errors_on(limits):
    limits.cores = 1
    assert parallel_map(abs, range(-40, 0)) == list(range(40, 0, -1))
    assert parallel_map(abs, []) == []
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda number: 1 / number, [1, 0])


def test_caller_works_alone_where_no_process_can_start(monkeypatch, limits):
    def refuse(*_, **__):
        tried.append(True)
        raise OSError(38, "Function not implemented")

    limits.cores, tried = 2, []
    runner.pool.stop()
    monkeypatch.setattr(runner, "_WORKER_START_SECONDS", 0)
    monkeypatch.setattr(loky, "ProcessPoolExecutor", refuse)
    assert rbs.sweep(LINK, **AXES).converged.all()
    assert tried == [True]


POOL = """
    import multiprocessing, os, signal, threading, time, loky, numpy as np, fastrbs as rbs
    from concurrent.futures import ThreadPoolExecutor
    from tests.reference.cases import paper_link
    from fastrbs.sweeps.workers import runner
    print("started once", flush=True)
    rbs.limits.cores, runner._WORKER_START_SECONDS, runner._WORKER_WAKE_SECONDS = 2, 0, 0

    def helpers(_=None):
        return set(runner.parallel_map(lambda _: time.sleep(0.005) or os.getpid(), range(12))) - {os.getpid()}
    def sweep():
        return round(float(rbs.sweep(paper_link(), x=np.linspace(0, 0.2, 8)).gamma[-1]), 3)
    def in_child():
        assert sweep() == 0.841 and not helpers() & ours

    users = loky.get_reusable_executor(1)
    theirs = users.submit(os.getpid).result()
    with ThreadPoolExecutor(3) as threads:
        ours = set().union(*threads.map(helpers, range(3)))
    untouched = theirs not in ours and users.submit(os.getpid).result() == theirs
    print("workers:", len(ours), "- the user's untouched:", untouched, flush=True)

    for daemon in (True, False):
        child = multiprocessing.get_context("fork").Process(target=in_child, daemon=daemon)
        child.start()
        child.join(60)
        print("child:", child.exitcode, flush=True)
    print("same workers:", helpers() == ours)

    finish = runner._Batches._finish
    def finish_and_kill(*batch):
        if ours:
            os.kill(ours.pop(), signal.SIGKILL)
        finish(*batch)
    runner._Batches._finish = finish_and_kill
    print("after a loss:", sweep(), len(helpers()), multiprocessing.get_start_method(allow_none=True))
    threading.Thread(target=lambda: (threading.main_thread().join(), print("after the script:", sweep()))).start()
"""


def test_one_pool_serves_threads_and_survives_forks_losses_and_the_script(tmp_path):
    assert output_of(start_script(tmp_path, POOL)).splitlines() == [
        "started once",
        "workers: 1 - the user's untouched: True",
        "child: 0",
        "child: 0",
        "same workers: True",
        "after a loss: 0.841 1 None",
        "after the script: 0.841",
    ]


def test_workers_first_wanted_after_the_script_do_not_hold_up_its_exit(tmp_path):
    source = """
        import threading, time, loky, fastrbs as rbs
        from fastrbs.sweeps.workers import runner
        rbs.limits.cores, runner._WORKER_START_SECONDS = 2, 0
        def late():
            threading.main_thread().join()
            print(len(runner.parallel_map(time.sleep, [0.001] * 20)))
        threading.Thread(target=late).start()
    """
    assert start_script(tmp_path, source).communicate(timeout=40)[0].split() == ["20"]


@pytest.mark.parametrize("ending", ["SIGKILL", "SIGINT"])
def test_busy_workers_end_with_their_parent(tmp_path, ending):
    source = f"""
        import os, signal, time, fastrbs as rbs
        from fastrbs.sweeps.workers import runner
        rbs.limits.cores, runner._WORKER_START_SECONDS, parent = 2, 0, os.getpid()
        def work(_):
            if os.getpid() != parent:
                os.kill(parent, signal.{ending})
            time.sleep(0.01 if os.getpid() == parent else 150)
        runner.parallel_map(work, range(10_000))
    """
    process = start_script(tmp_path, source)
    process.communicate(timeout=60)  # which waits for every process that holds the pipes
    assert process.returncode < 0


def test_progress_bar_shows_on_long_work(capsys, monkeypatch):
    rbs.sweep(LINK, x=[1, 2])
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("fastrbs.progress._QUIET_SECONDS", 0)
    threads = threading.active_count()
    rbs.sweep(LINK, x=[1, 2])
    assert "2/2" in capsys.readouterr().err
    assert threading.active_count() <= threads


@pytest.mark.parametrize("stream", ["none", "closed"])
def test_sweep_needs_no_stderr(monkeypatch, limits, stream):
    closed = io.TextIOWrapper(io.BytesIO())
    closed.close()
    monkeypatch.setattr("fastrbs.progress._QUIET_SECONDS", 0)
    monkeypatch.setattr(runner, "_WORKER_START_SECONDS", 0)
    limits.cores = 2
    runner.pool.stop()
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", None if stream == "none" else closed)
        data = rbs.sweep(LINK, **AXES)
    assert data.converged.all()


def test_workers_are_killed_without_psutil_and_pgrep(tmp_path):
    source = """
        import functools, os, sys, time
        sys.modules["psutil"] = None
        from fastrbs.sweeps.workers.pool import pool
        worker = pool.submit(os.getpid).result()
        pool.submit(functools.partial(time.sleep, 100))
        pool.stop()
        print(os.path.exists(f"/proc/{worker}"))
    """
    assert start_script(tmp_path, source, PATH=tmp_path).communicate(timeout=60) == ("False\n", "")


@pytest.mark.parametrize("order", ["joblib, fastrbs", "fastrbs, joblib"])
def test_joblibs_own_copy_of_loky_is_left_alone(order, tmp_path):
    pytest.importorskip("joblib")
    source = f"""
        for name in {order!r}.split(", "):
            module = __import__(name)
            if name == "fastrbs":
                module.limits.cores
        import joblib, numpy, os
        arrays = [numpy.ones(10**6)] * 2  # so large that joblib shares them through files
        from fastrbs.sweeps.workers.pool import pool
        print(pool.submit(os.getpid).result() != os.getpid(), joblib.Parallel(2)(map(joblib.delayed(len), arrays)))
    """
    assert start_script(tmp_path, source).communicate(timeout=100) == ("True [1000000, 1000000]\n", "")
