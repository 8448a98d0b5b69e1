"""When kernels compile, and what the user is told of it."""

import io
import os
import shutil
import sys
from pathlib import Path

import numba
import pytest

import fastrbs
from fastrbs import checks, resources
from fastrbs.kernels.runtime import compilation, kernel_cache
from fastrbs.kernels.runtime.jit import kernel
from fastrbs.laser import work
from tests.support import ROOT, output_of, start_script


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Makes a kernel of the package as a new process would, with its cache in tmp_path. Any compilation is long."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("FASTRBS_QUIET_COMPILATION")
    monkeypatch.setattr("multiprocessing.parent_process", lambda: None)
    monkeypatch.setattr(compilation, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(compilation._stopwatch, "_announced", False)
    monkeypatch.setattr(twice, "__module__", "fastrbs.kernels")
    return lambda: kernel(twice)


def twice(x):
    return 2 * x


def test_compilation_is_announced_once_and_not_when_the_cache_is_warm(new_kernel, capsys):
    new_kernel()(1.5), new_kernel()(1)
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("is compiling"), printed.err.count("only once")) == ("", 1, 1)
    compilation._stopwatch._announced = False
    assert new_kernel()(1.5) == 3
    assert capsys.readouterr().err == ""


def test_without_a_cache_the_notice_gives_the_remedy(new_kernel, capsys):
    numba.njit(twice)(1.5)
    assert "every run" in capsys.readouterr().err


def test_workers_and_the_users_own_functions_are_silent(new_kernel, monkeypatch, capsys):
    numba.njit(lambda x: x + 1)(1)
    monkeypatch.setattr("multiprocessing.parent_process", object)
    new_kernel()(1.5)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("missing", [True, False])
def test_a_missing_or_closed_stream_does_no_harm(new_kernel, monkeypatch, capsys, missing):
    closed = io.StringIO()
    closed.close()
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", None if missing else closed)
        assert new_kernel()(1.5) == 3
    assert capsys.readouterr() == ("", "")


def test_a_failed_compilation_stops_the_stopwatch(new_kernel):
    with pytest.raises(numba.TypingError):
        new_kernel()(None)
    seconds = compilation._stopwatch.seconds
    numba.njit(lambda x: x + 1)(1)
    assert compilation._stopwatch.seconds == seconds


def test_time_spent_compiling_does_not_bring_up_the_bar_of_lase(monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(compilation.time, "monotonic", lambda: clock[0])
    with work.Work(0.01, progress=True) as call:
        clock[0] += 60
        monkeypatch.setattr(compilation._stopwatch, "seconds", compilation._stopwatch.seconds + 60)
        call.add(1)
        assert capsys.readouterr().err == ""
        clock[0] += 60
        call.add(1)
        call._bar.mininterval = 0
        call.add(1)
    assert "of its limit on work" in capsys.readouterr().err


def test_copied_or_touched_sources_compile_nothing_but_an_edited_import_does(tmp_path):
    source = """
        import numpy as np
        from fastrbs.kernels.polynomials import legendre_rows
        legendre_rows(np.empty((3, 2)), np.zeros(2), 1.0)
        print(legendre_rows.py_func.__code__.co_filename, len(legendre_rows.stats.cache_misses), sep="\\n")
    """

    def compilations(folder):
        path, count = output_of(start_script(tmp_path, source, PYTHONPATH=folder, NUMBA_CACHE_DIR="")).splitlines()
        assert path.startswith(str(folder))
        return int(count)

    first, second = tmp_path / "first", tmp_path / "second"
    shutil.copytree(ROOT / "fastrbs", first / "fastrbs", ignore=shutil.ignore_patterns("__pycache__"))
    (first / "fastrbs/__init__.py").write_text("")  # importing the rest of the package would only take time
    assert compilations(first) == 1
    shutil.copytree(first, second)
    for path in second.rglob("*.py"):
        os.utime(path, (1e9, 1e9))
    assert compilations(second) == 0
    with (second / "fastrbs/kernels/runtime/locks.py").open("a") as imported_indirectly:
        imported_indirectly.write("EDITED = True\n")
    assert compilations(second) == 1


def test_a_kernel_is_not_stamped_with_the_whole_package():
    """``from fastrbs import checks`` names a package of its own, and not all that ``fastrbs`` exports."""
    _, imported = kernel_cache._read(Path(resources.__file__))
    assert Path(checks.__file__) in imported
    assert Path(fastrbs.__file__) not in imported
