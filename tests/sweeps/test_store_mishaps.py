"""A store under kills, deletions, rivals and full disks."""

import errno
import os
import threading
import warnings
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray
from numba.core.compiler_lock import global_compiler_lock

import fastrbs as rbs
from fastrbs.errors import FastrbsWarning, StoreError
from fastrbs.sweeps.store import keeper
from fastrbs.sweeps.store.journal import Journal
from tests.reference.cases import paper_link
from tests.support import output_of, start_script
from tests.sweeps.sweeping import LINK, Stepped, finished, stored

XS = np.linspace(0.3, 0.5, 16)  # a few are lit, and the rest cost nothing


@pytest.fixture
def path(tmp_path, monkeypatch):
    """A store that is rewritten as often as any can be."""
    monkeypatch.setattr(keeper, "_LEAST_PAUSE_SECONDS", 0)
    monkeypatch.setattr(keeper, "_BYTES_PER_SECOND", np.inf)
    return tmp_path / "map.nc"


@pytest.fixture(scope="module")
def whole():
    return rbs.sweep(LINK, x=XS)


def midway(action):
    return Stepped(lambda count: count == 4 and action())


KILLS = """
    import multiprocessing, os, pathlib, random, signal, sys, time, numpy as np, xarray, fastrbs as rbs
    from tests.reference.cases import paper_link
    from fastrbs.sweeps.lasers import FormulaLaser
    from fastrbs.sweeps.store import keeper

    rbs.limits.cores, keeper._LEAST_PAUSE_SECONDS, keeper._BYTES_PER_SECOND, keeper._MOST_REWRITES = 1, 0, np.inf, 2
    solved, solve = multiprocessing.RawValue("i"), FormulaLaser.solve
    def counted(*arguments):
        solved.value += 1
        return solve(*arguments)
    FormulaLaser.solve = counted
    path, xs = pathlib.Path("store/map.nc"), np.linspace(0.38, 0.8, 12)
    sweep = lambda: rbs.sweep(paper_link(), x=xs, pump_power=[100, 200], store=path)
    whole = sweep()

    def traced(at_line):
        # Lines of the code that touches the disk, SciPy's writer included.
        files = ("keeper.py", "journal.py", "_netcdf.py")
        def trace(frame, event, _):
            if frame.f_code.co_filename.endswith(files):
                at_line(frame.f_code.co_filename)
                return trace
        sys.settrace(trace)
        sweep()
        sys.settrace(None)

    def killed_at(moment):
        if (child := os.fork()) == 0:
            lines = iter(range(10**9))
            traced(lambda _: next(lines) == moment and os.kill(os.getpid(), signal.SIGKILL))
            os._exit(0)
        return os.waitpid(child, 0)[1] == signal.SIGKILL

    path.unlink()
    lines, generator = [], random.Random(0)
    traced(lines.append)
    own = [moment for moment, name in enumerate(lines) if not name.endswith("_netcdf.py")]
    moments = generator.sample(own, int(sys.argv[1])) + generator.sample(range(len(lines)), 4)
    before_the_file = 0
    for moment in moments:
        path.unlink()
        solved.value = 0
        assert killed_at(moment)
        before_the_file += not path.exists()
        kills = 1 + (moment % 3 == 0 and killed_at(generator.choice(own[:150])))  # while it recovers
        if path.exists():
            xarray.load_dataset(path)
        xarray.testing.assert_identical(sweep(), whole)
        assert solved.value <= len(xs) + 2 * kills, (moment, solved.value)  # a batch has two points here
        assert os.listdir("store") == ["map.nc"], (moment, os.listdir("store"))
        assert xarray.load_dataset(path).done.all()
    print(before_the_file)
"""


def test_sweep_killed_at_any_moment_resumes_whole_and_leaves_no_litter(tmp_path):
    assert int(output_of(start_script(tmp_path, KILLS, 20))) >= 3


@pytest.mark.parametrize("ending", [KeyboardInterrupt, BrokenExecutor])
def test_interrupted_sweep_leaves_one_file_with_its_batches(tmp_path, ending, solves, whole):
    def interrupt():
        raise ending

    path = tmp_path / "map.nc"
    with pytest.raises(ending):
        rbs.sweep(LINK, x=XS, store=path, executor=midway(interrupt))
    kept = finished(path)
    assert 2 <= kept < len(XS)
    assert list(tmp_path.iterdir()) == [path]
    solves.clear()
    xarray.testing.assert_identical(rbs.sweep(LINK, x=XS, store=path), whole)
    assert len(solves) == len(XS) - kept


@pytest.mark.parametrize("step", ["__init__", "begin"])
def test_interrupt_while_the_journal_is_made_leaves_nothing(path, monkeypatch, step):
    def interrupted(*arguments, original=getattr(Journal, step)):  # noqa: B008
        original(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(Journal, step, interrupted)
    with pytest.raises(KeyboardInterrupt):
        rbs.sweep(LINK, x=XS, store=path)
    assert not list(path.parent.iterdir())


def test_file_fills_while_the_sweep_runs(path):
    seen = []
    rbs.sweep(LINK, x=XS, store=path, executor=Stepped(lambda _: seen.append(finished(path))))
    assert seen == sorted(seen)
    assert seen[0] == 0 < seen[-1] < finished(path)


@pytest.mark.parametrize("usurper", ["nothing", "another study", "another Dataset"])
def test_store_that_is_taken_from_a_running_sweep_is_left_alone(path, whole, usurper):
    theirs = []

    def usurp():
        if usurper == "another Dataset":
            xarray.Dataset({"mine": 1}).to_netcdf(path)  # in place
        else:
            path.unlink()
        if usurper == "another study":
            rbs.sweep(paper_link(z=1.0), x=XS, store=path)
        theirs.extend(file.read_bytes() for file in path.parent.glob("*.nc"))

    with pytest.warns(FastrbsWarning, match="changed under the sweep"):
        data = rbs.sweep(LINK, x=XS, store=path, executor=midway(usurp))
    xarray.testing.assert_identical(data, whole)
    assert [file.read_bytes() for file in path.parent.iterdir()] == theirs


@pytest.mark.parametrize("visitor", ["the same sweep", "xarray"])
def test_running_store_may_be_shared_or_saved_over(path, whole, visitor):
    def visit():
        if visitor == "xarray":
            xarray.load_dataset(path).to_netcdf(path)
        else:
            xarray.testing.assert_identical(rbs.sweep(LINK, x=XS, store=path), whole)

    xarray.testing.assert_identical(rbs.sweep(LINK, x=XS, store=path, executor=midway(visit)), whole)
    xarray.testing.assert_identical(stored(path), whole)
    assert list(path.parent.iterdir()) == [path]


def test_threads_share_a_store_and_leave_the_warnings_alone(path, whole):
    rbs.sweep(LINK, x=XS[:1], store=path.with_name("first.nc"))  # its imports may add filters
    filters, start = list(warnings.filters), threading.Barrier(3)

    def sweep(_):
        start.wait()
        return rbs.sweep(LINK, x=XS, store=path)

    with ThreadPoolExecutor(3) as threads:
        for data in threads.map(sweep, range(3)):
            xarray.testing.assert_identical(data, whole)
    assert warnings.filters == filters
    assert sorted(os.listdir(path.parent)) == ["first.nc", "map.nc"]


def test_no_kernel_can_compile_while_a_store_catches_warnings(path, monkeypatch):
    """The compiler catches warnings too, and one thread would restore what the other had set."""
    log, guarded, enter = {"x": [1, 2], "time": [0, 1]}, [], warnings.catch_warnings.__enter__

    def watched(catcher):
        guarded.append(global_compiler_lock.is_locked())
        return enter(catcher)

    with monkeypatch.context() as patch:
        patch.setattr(warnings.catch_warnings, "__enter__", watched)
        rbs.sweep(LINK, log, store=path)
    assert set(guarded) == {True}


def fail_to_write(path, monkeypatch):
    """A sweep whose disk fills at its fourth batch, for the file but not for the small journal."""

    def full(draft, *_):
        draft.write_bytes(b"CDF")
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.warns(FastrbsWarning, match="No space.*same call"):
        return rbs.sweep(LINK, x=XS, store=path, executor=midway(lambda: patch.setattr(keeper, "write_netcdf", full)))


def test_full_disk_loses_nothing(path, monkeypatch, whole, solves):
    xarray.testing.assert_identical(fail_to_write(path, monkeypatch), whole)
    assert finished(path) < len(XS)
    rbs.sweep(LINK, x=[*XS, 2.0], store=path)
    assert len(solves) == finished(path) == len(XS) + 1
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("fault", ["store deleted", "journal damaged", "batch damaged"])
def test_journal_that_cannot_be_trusted_costs_only_solves(path, monkeypatch, whole, solves, fault):
    fail_to_write(path, monkeypatch)
    (left,) = path.parent.glob("*.journal")
    if fault == "store deleted":
        path.unlink()
    elif fault == "journal damaged":
        left.write_bytes(b"no database" * 200)
    else:
        gamma = whole.gamma.values[6].tobytes()
        assert whole.gamma[6] > 0
        left.write_bytes(left.read_bytes().replace(gamma, gamma[::-1]))
    xarray.testing.assert_identical(rbs.sweep(LINK, x=XS, store=path), whole)
    assert len(solves) > len(XS)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="only Linux counts the bytes")
def test_bytes_written_are_in_proportion(path):
    def written():
        return int(dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())["wchar"])

    before = written()
    rbs.sweep(LINK, x=np.linspace(1, 2, 3000), method="auto", store=path)
    assert written() - before < 25 * path.stat().st_size


@pytest.mark.parametrize("error", [OSError(errno.EIO, "Input/output error"), MemoryError(), ImportError("h5py")])
def test_a_reader_that_fails_for_another_cause_loses_nothing(error, tmp_path, monkeypatch, solves):
    path, axes = tmp_path / "map.nc", {"x": [0, 0.1, 0.2]}

    def fail(*_):
        raise error

    def break_the_reader(_):
        os.utime(path, ns=(1, 1))  # as if another sweep had written it, so that it must be read again
        patch.setattr("fastrbs.sweeps.store.reading._undecoded", fail)

    with monkeypatch.context() as patch:
        with pytest.warns(FastrbsWarning, match="complete it from the journal"):
            rbs.sweep(LINK, **axes, store=path, executor=Stepped(break_the_reader))
        with pytest.raises(StoreError, match="could not be read") as refusal:
            rbs.sweep(LINK, **axes, store=path)
    assert "delete" not in str(refusal.value).partition("could not")[2]
    assert not rbs.sweep(LINK, **axes, store=path).failed.any()
    assert (len(solves), list(tmp_path.iterdir())) == (3, [path])
