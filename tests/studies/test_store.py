import shutil
import signal
import time
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import xarray

import fastrbs as rbs
from benchmarks.reference import FOLDER, paper_link
from fastrbs.errors import FastrbsWarning, StoreError
from fastrbs.studies.batch import Problem
from tests.support import start_script

LINK = paper_link()
AXES = {"x": [0, 0.1, 0.2], "pump_power": [100, 200]}


@pytest.fixture
def store(tmp_path):
    rbs.sweep(LINK, store=tmp_path / "map.nc", **AXES)
    return tmp_path / "map.nc"


@pytest.fixture
def no_solving(monkeypatch):
    return lambda: monkeypatch.setattr(Problem, "solve", lambda *_: pytest.fail("a stored point was solved again"))


def finished(path):
    if not path.exists():
        return 0
    with xarray.open_dataset(path) as data:
        return int(data.done.sum())


def test_xarray_opens_the_store_and_nothing_is_solved_again(store, no_solving):
    fresh = rbs.sweep(LINK, **AXES)
    no_solving()
    xarray.testing.assert_identical(rbs.sweep(LINK, store=store, **AXES), fresh)
    with xarray.open_dataset(store) as stored:
        xarray.testing.assert_identical(stored.drop_vars(["done", "checksum"]), fresh)
        assert stored.fastrbs_format_version == 1
        assert '"radius": 0.002' in stored.link


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_killed_sweep_resumes_to_the_same_result(tmp_path, ending):
    source = """
        import numpy as np, fastrbs as rbs
        from benchmarks.reference import paper_link
        rbs.sweep(paper_link(), x=np.linspace(0, 0.3, 20), tilt_x=np.linspace(0, 0.1, 20), store="map.nc")
    """
    process, path = start_script(tmp_path, source), tmp_path / "map.nc"
    while finished(path) < 150 and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(ending)
    process.communicate(timeout=60)
    assert 150 <= finished(path) < 400
    axes = {"x": np.linspace(0, 0.3, 20), "tilt_x": np.linspace(0, 0.1, 20)}
    with ThreadPoolExecutor(1) as executor:
        resumed, whole = (rbs.sweep(LINK, **axes, store=where, executor=executor) for where in (path, None))
    xarray.testing.assert_allclose(resumed, whole, rtol=1e-4, atol=1e-6)
    assert finished(path) == 400


def test_lost_worker_loses_only_its_batches(tmp_path):
    class Failing(ThreadPoolExecutor):
        count = 0

        def submit(self, task):
            self.count += 1
            return super().submit(task if self.count != 5 else self.die)

        def die(self):
            raise BrokenExecutor

    path, xs = tmp_path / "map.nc", np.linspace(0, 0.2, 12)
    with Failing(1) as executor, pytest.raises(BrokenExecutor):
        rbs.sweep(LINK, x=xs, store=path, executor=executor)
    assert 4 <= finished(path) < 12
    assert rbs.sweep(LINK, x=xs, store=path).converged.all()


def test_failed_points_keep_their_reason_and_are_tried_again(tmp_path, limits):
    limits.memory, path = 2**20, tmp_path / "map.nc"
    with pytest.warns(FastrbsWarning, match="failed"):
        rbs.sweep(LINK, x=[0, 1], store=path)
    with xarray.open_dataset(path) as stored:
        assert "limits.memory" in stored.reason.values[0]
    limits.memory = 2**30
    assert not rbs.sweep(LINK, x=[0, 1], store=path).failed.any()


@pytest.mark.parametrize(
    ("link", "changes", "part"),
    [
        (paper_link(z=2.1), {}, "link"),
        (LINK, {"x": [0, 0.1, 0.3]}, "axes"),
        (LINK, {"accuracy": 1e-4}, "options"),
        (LINK, {"load_resistance": 50}, "fixed"),
        (LINK, {"room": rbs.Room()}, "room"),
    ],
)
def test_another_study_is_refused(store, link, changes, part):
    before = store.read_bytes()
    with pytest.raises(StoreError, match=f"another study.*{part}"):
        rbs.sweep(link, store=store, **AXES | changes)
    assert store.read_bytes() == before


def flip_a_gamma(content):
    at = content.index(np.array(rbs.sweep(LINK, x=[0.1]).gamma, ">f8").tobytes()[:3])
    return content[: at + 4] + bytes([content[at + 4] ^ 1]) + content[at + 5 :]


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: b"x,gamma\n0,1\n",
        lambda content: content[:200],
        lambda content: content[:-8],
        lambda content: content + bytes(16),
        lambda content: content.replace(b"charging_power", b"charging_tower"),
        lambda content: content.replace(b"version\0\0\0\0\0\4\0\0\0\1\0\0\0\1", b"version\0\0\0\0\0\4\0\0\0\1\0\0\0\2"),
        flip_a_gamma,
    ],
    ids=["empty", "text", "header", "cut", "grown", "renamed", "newer", "bit"],
)
def test_damaged_store_is_refused_and_untouched(store, damage):
    damaged = damage(store.read_bytes())
    store.write_bytes(damaged)
    with pytest.raises(StoreError, match="left untouched"):
        rbs.sweep(LINK, store=store, **AXES)
    assert store.read_bytes() == damaged
    assert list(store.parent.iterdir()) == [store]


def sample_study(store):
    link = replace(LINK, obstacles=[rbs.Rod((1, 0, 1), (1, 1, 1), 0.01)])
    room = rbs.Room({"mur côté": rbs.Reflector((0.1, 0, 1), (-1, 0, 0))}, [rbs.Ball((0, 0, 1), 0.02)])
    points = {"x": [0, -0.1], "y": [0, 0.02]}
    return rbs.sweep(link, points, room=room, pump_power=[100, 200], load_resistance=90, store=store)


def test_version_1_store_opens_whole(tmp_path, no_solving):
    no_solving()
    data = sample_study(shutil.copy(FOLDER / "store-version-1.nc", tmp_path))
    assert data.path.values[:, 0].tolist() == ["mur côté", "direct"]
    assert data.gamma[0, 1] == pytest.approx(0.8409, abs=5e-4)
