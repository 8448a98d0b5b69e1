"""Limits, threads, processes, caches and global state."""

import gc
import os
import shutil
import signal
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fastrbs as rbs
from fastrbs.errors import LimitError, SamplingWarning
from fastrbs.units import mm
from tests.reference.cases import paper_link
from tests.support import ROOT, gaussian, misfit, output_of, start_script

SOLVE = """
    import fastrbs as rbs
    eye = rbs.CatsEye(1e-3, 5e-3)
    link = rbs.Link(eye, eye, rbs.GainMedium(1e-3), rbs.Pose(z=1, tilt_y=0.1))
    print(rbs.solve(link).gamma, flush=True)
"""
GAMMA = pytest.approx(rbs.solve(paper_link(1 * mm, 1, tilt_y=0.1)).gamma, abs=1e-6)


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on address space is Linux's")
def test_huge_problems_are_refused_under_a_memory_cap(tmp_path):
    source = """
    import numpy as np, resource, xarray, fastrbs.sweeps.store, tqdm
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + 2**27,) * 2)
    wide, axis = rbs.CatsEye(0.05, 0.1), np.linspace(0, 0.1, 10**4)
    for attempt in (
        lambda: rbs.solve(rbs.Link(wide, wide, rbs.GainMedium(0.05), link.pose)),
        lambda: rbs.solve(link, samples=10**5),
        lambda: rbs.solve(link, hops=10**9),
        lambda: rbs.modes(rbs.Resonator((rbs.Mirror(0.2, -0.5),) * 2, 0.1), 3),
        lambda: rbs.sweep(link, x=axis, y=axis),
        lambda: rbs.propagate(rbs.Field(np.ones((64, 64)), 1e-6, 1e-6), 100.0),
    ):
        try:
            attempt()
        except rbs.errors.LimitError as error:
            print(error)
    """
    refusals = output_of(start_script(tmp_path, SOLVE + source)).splitlines()[1:]
    assert len(refusals) == 6
    assert all("over the limit" in line and "raise fastrbs.limits." in line for line in refusals)


def test_limits_are_settable_and_checked(limits):
    limits.memory = 1e6
    with pytest.raises(LimitError, match=r"grid of \d+² points"):
        rbs.solve(paper_link())
    with pytest.raises(ValueError, match=r"limits\.cores"):
        limits.cores = 0
    with pytest.raises(AttributeError):
        limits.memroy = 1


def test_a_limit_met_half_way_is_announced(limits):
    limits.memory = 2**26
    with pytest.warns(SamplingWarning, match="over the limit"):
        mode = rbs.solve(paper_link(), accuracy=1e-7)
    assert abs(mode.gamma - 0.8777) < 5e-4


def test_threads_get_the_same_answers():
    links = [replace(paper_link(x=x, tilt_x=0.03), gain=rbs.GainMedium(1.8 * mm)) for x in np.linspace(0, 0.2, 8)]
    field = gaussian(300e-6, (600, 600))
    step = rbs.Propagator(field, 0.05)

    def work(link):
        return rbs.solve(link).gamma, rbs.solve(link, "nufft").gamma, misfit(step(field).values, field.values)

    with ThreadPoolExecutor(4) as pool:
        assert np.array(list(pool.map(work, links))) == pytest.approx(np.array([*map(work, links)]), abs=1e-6)


def test_thread_settings_are_left_alone():
    with threadpool_limits(2):
        before = threadpool_info()
        rbs.solve(paper_link(tilt_x=0.1), "nufft")
        assert threadpool_info()[: len(before)] == before


def test_import_is_silent_and_changes_no_setting(tmp_path):
    source = """
        import logging, os, signal, sys, threading, warnings
        import numba, numpy, pyfftw, threadpoolctl
        def state():
            return repr((
                dict(os.environ), warnings.filters, numpy.geterr(), numpy.get_printoptions(), numpy.random.get_state(),
                logging.root.handlers, signal.getsignal(signal.SIGINT), threading.active_count(),
                threadpoolctl.threadpool_info(), numba.config.THREADING_LAYER, pyfftw.export_wisdom(),
            ))
        before = state()
        import fastrbs
        assert state() == before
        assert "matplotlib" not in sys.modules
    """
    process = start_script(tmp_path, source)
    assert (process.communicate(), process.returncode) == (("", ""), 0)


def test_two_first_runs_together_then_damaged_wisdom(tmp_path):
    caches = {"FASTRBS_CACHE_DIR": tmp_path / "wisdom", "NUMBA_CACHE_DIR": tmp_path / "numba"}
    together = [start_script(tmp_path, SOLVE + "\n" * index, **caches) for index in range(2)]
    assert [float(output_of(process)) for process in together] == [GAMMA, GAMMA]
    (wisdom,) = caches["FASTRBS_CACHE_DIR"].iterdir()
    wisdom.write_bytes(wisdom.read_bytes().replace(b"fftwf_", b"\xff\0(("))
    assert float(output_of(start_script(tmp_path, SOLVE, **caches))) == GAMMA


def test_install_with_no_writable_cache(tmp_path):
    # Plain files stand where the cache folders would go, which stops even the superuser.
    package = shutil.copytree(ROOT / "fastrbs", tmp_path / "fastrbs", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in (package, *package.rglob("*/")):
        (folder / "__pycache__").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "FASTRBS_CACHE_DIR"), package / "py.typed")
    process = start_script(tmp_path, SOLVE + "    print(rbs.__file__)", **nowhere)
    gamma, where = output_of(process).split()
    assert (float(gamma), where) == (GAMMA, str(package / "__init__.py"))


def test_ctrl_c_stops_a_long_solve(tmp_path):
    source = """
    wide = rbs.CatsEye(5e-3, 25e-3)
    link = rbs.Link(wide, wide, rbs.GainMedium(5e-3), rbs.Pose(z=0.5))
    rbs.solve(link, solver="fox-li", tol=1e-13, max_round_trips=10**9)
    """
    process = start_script(tmp_path, SOLVE + source)
    process.stdout.readline()
    time.sleep(0.5)
    process.send_signal(signal.SIGINT)
    try:
        assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
    finally:
        process.kill()


def test_memory_stays_flat_over_different_solves():
    def traced_after(seed):
        for x, z in np.random.default_rng(seed).uniform((0, 1.9), (0.15, 2.1), (100, 2)):
            rbs.solve(paper_link(x=x, z=z))
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    first, second = traced_after(0), traced_after(1)
    tracemalloc.stop()
    assert second - first < 2**17


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
def test_the_public_functions_work_in_a_pool_forked_beside_a_busy_thread(tmp_path):
    source = """
    import multiprocessing, threading
    import numpy as np
    from fastrbs.laser.lase import lase
    from tests.support import gaussian

    rbs.limits.cores = 2
    field = gaussian(200e-6, (512, 512)).aperture(4e-4)

    def answers():
        return [
            rbs.propagate(field, 0.01, pitch=2e-6).power,
            rbs.propagate(field, 100, pitch=2e-3).power,
            rbs.modes(link, 2)[1].gamma,
            rbs.solve(link, "nufft").field("m2").m_squared[0],
            lase(link).output_power,
            rbs.sweep(link, z=[1, 1.1], progress=False).gamma.values[1],
            rbs.required_pump(link, charging_power=1),
        ]

    def keep_busy():
        while not done.is_set():
            rbs.solve(link, "nufft")

    expected, done = answers(), threading.Event()
    threading.Thread(target=keep_busy).start()
    try:
        with multiprocessing.get_context("fork").Pool(1) as pool:
            done.set()
            print(np.allclose(pool.apply_async(answers).get(100), expected, rtol=1e-4, atol=0))
    finally:
        done.set()
    """
    assert output_of(start_script(tmp_path, SOLVE + source)).split()[1:] == ["True"]
