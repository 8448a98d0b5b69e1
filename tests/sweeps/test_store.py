"""What a store holds, and which studies it serves."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray

import fastrbs as rbs
from fastrbs.errors import FastrbsWarning, LimitError, StoreError
from fastrbs.units import exactly, mm
from tests.reference.cases import FOLDER, paper_link
from tests.sweeps.sweeping import LINK, finished, stored

AXES = {"x": [0, 0.1, 1.0], "pump_power": [100, 200], "load_resistance": 90}


@pytest.fixture
def store(tmp_path):
    rbs.sweep(LINK, store=tmp_path / "map.nc", **AXES)
    return tmp_path / "map.nc"


def test_xarray_opens_the_store_and_nothing_is_solved_again(store, solves):
    before = store.stat()
    resumed = rbs.sweep(LINK, store=store, **AXES)
    assert not solves
    assert (store.stat().st_ino, store.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)
    assert list(store.parent.iterdir()) == [store]
    xarray.testing.assert_identical(resumed, rbs.sweep(LINK, **AXES))
    xarray.testing.assert_identical(stored(store), resumed)
    assert (stored(store).fastrbs_format_version, stored(store).load_resistance) == (2, 90)


@pytest.mark.parametrize(
    "settings",
    [{}, {"x": 0.1, "load_resistance": "matched"}, {"gain_radius": exactly([0.3]), "x": 50}],
    ids=["bare", "matched", "insisted"],
)
def test_unusual_studies_are_kept(tmp_path, solves, settings):
    link = replace(LINK, obstacles=[rbs.Ball((9, 9, 9), exactly(3.0))])
    path = tmp_path / "new folder" / ("é" * 120 + ".nc")
    first, again = (rbs.sweep(link, store=path, **settings) for _ in range(2))
    assert len(solves) == 1
    xarray.testing.assert_identical(again, first)
    xarray.testing.assert_identical(stored(path), first)


@pytest.mark.parametrize(
    ("axes", "new"),
    [
        ({"load_resistance": 90, "pump_power": [100, 200], "x": [0, 0.1, 1.0]}, []),
        (AXES | {"x": [1.0, 0.2, 0.3 - 0.2, 0, 0]}, [0.2]),
        (AXES | {"pump_power": [50, 200, 100], "load_resistance": [20, 90]}, []),
    ],
    ids=["reordered", "longer", "more power"],
)
def test_extended_study_solves_only_its_new_points(store, solves, axes, new):
    data = rbs.sweep(LINK, store=store, **axes)
    assert [link.pose.x for link in solves] == new
    xarray.testing.assert_allclose(data, rbs.sweep(LINK, **axes), atol=1e-6)
    xarray.testing.assert_identical(stored(store), data)


def test_longer_log_solves_only_its_new_rows(tmp_path, solves):
    log = {"x": [0.1, 0.0, 0.1, 0.2], "y": [0, 0.1, 0.1, 0], "pump_power": [100, 150, 200, 250]}
    rbs.sweep(LINK, {name: column[1:3] for name, column in log.items()}, z=[2.0], store=tmp_path / "log.nc")
    data = rbs.sweep(LINK, log, z=[1.5, 2.0], store=tmp_path / "log.nc")
    assert len(solves) == 8
    xarray.testing.assert_allclose(data, rbs.sweep(LINK, log, z=[1.5, 2.0]), atol=1e-6)


@pytest.mark.parametrize(
    "copy",
    [xarray.load_dataset, lambda path: xarray.load_dataset(path).transpose(), stored],
    ids=["plain", "transposed", "the result"],
)
def test_copy_saved_by_xarray_resumes(store, solves, copy):
    copy(store).to_netcdf(store.with_name("copy.nc"))
    xarray.testing.assert_identical(rbs.sweep(LINK, store=store.with_name("copy.nc"), **AXES), stored(store))
    assert not solves


def test_failed_points_keep_their_reason_and_are_tried_again(tmp_path, limits):
    limits.memory, path = 2**20, tmp_path / "map.nc"
    with pytest.warns(FastrbsWarning, match="failed"):
        rbs.sweep(LINK, x=[0, 1], store=path)
    assert "limits.memory" in stored(path).reason.values[0]
    limits.memory = 2**30
    assert not rbs.sweep(LINK, x=[0, 1], store=path).failed.any()


PLACED = rbs.CatsEye(2 * mm, 10 * mm, mirror_distance=10 * mm)


@pytest.mark.parametrize(
    ("link", "changes", "why"),
    [
        (paper_link(z=2.1), {}, "link.pose.z is 2.0 in the store, and 2.1 here"),
        (replace(LINK, receiver=PLACED), {}, "link.receiver.mirror_distance is not given in the store"),
        (LINK, {"x": [0, 0.1, 0.3]}, "axes hold x=1.0, which this sweep lacks"),
        (LINK, {"x": [0, 0.1 + 1e-9, 1]}, "axes hold x=0.1,"),
        (LINK, {"y": [0, 0.1]}, "y is not given in the store"),
        (LINK, {"accuracy": 1e-4}, "options.accuracy is 0.001"),
        (LINK, {"load_resistance": 50}, "fixed value load_resistance=90"),
        (LINK, {"load_resistance": "matched"}, "fixed value load_resistance=90"),
        (LINK, {"room": rbs.Room()}, "room is not given in the store, and a Room here"),
        (LINK, {"laser": "saturated"}, "laser is 'formula'"),
    ],
)
def test_another_study_is_refused(store, link, changes, why):
    before = store.read_bytes()
    with pytest.raises(StoreError, match=f"another study.*{why}"):
        rbs.sweep(link, store=store, **AXES | changes)
    assert store.read_bytes() == before
    assert list(store.parent.iterdir()) == [store]


def flip_a_bit(content, value):
    at = content.index(np.array(value, ">f8").tobytes()[:3])
    return content[: at + 4] + bytes([content[at + 4] ^ 1]) + content[at + 5 :]


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: b"x,gamma\n0,1\n",
        lambda content: content[:200],
        lambda content: content[:-16],
        lambda content: content.replace(b"charging_power", b"charging_tower"),
        lambda content: content.replace(b"direct", b"dirndl"),
        lambda content: content.replace(b"version\0\0\0\0\0\4\0\0\0\1\0\0\0\2", b"version\0\0\0\0\0\4\0\0\0\1\0\0\0\4"),
        lambda content: flip_a_bit(content, rbs.solve(paper_link(x=0.1)).gamma),
        lambda content: flip_a_bit(content, 0.1),
    ],
    ids=["empty", "text", "header", "cut", "renamed", "word", "newer", "gamma", "axis"],
)
def test_damaged_store_is_refused_and_untouched(store, damage):
    damaged = damage(store.read_bytes())
    store.write_bytes(damaged)
    with pytest.raises(StoreError, match=r"(damaged|upgrade).*left untouched"):
        rbs.sweep(LINK, store=store, **AXES)
    assert store.read_bytes() == damaged
    assert list(store.parent.iterdir()) == [store]


def test_a_link_to_the_store_and_its_permissions_are_kept(store):
    alias = store.with_name("alias.nc")
    alias.symlink_to(store)
    store.chmod(0o640)
    rbs.sweep(LINK, store=alias, **AXES | {"x": [0, 0.1, 1, 2]})
    assert (alias.is_symlink(), store.stat().st_mode & 0o777, finished(store)) == (True, 0o640, 8)


def test_read_only_store_serves_in_any_order_but_cannot_grow(store, monkeypatch):
    before = store.read_bytes()
    monkeypatch.setattr("os.access", lambda *_: False)  # root may write anything
    assert rbs.sweep(LINK, store=store, **dict(reversed(AXES.items()))).gamma.dims == ("pump_power", "x")
    with pytest.raises(PermissionError, match="read-only"):
        rbs.sweep(LINK, store=store, **AXES | {"x": [0, 0.1, 1, 2]})
    assert [file.read_bytes() for file in store.parent.iterdir()] == [before]


def test_store_too_large_to_write_is_refused_at_once(tmp_path, limits):
    axis, limits.points = np.linspace(100, 200, 5000), 10**8
    with pytest.raises(LimitError, match=r"store of 9,000,000 points.*limits\.memory"):
        rbs.sweep(LINK, pump_power=axis, load_resistance=axis[:1800], store=tmp_path / "map.nc")
    limits.memory = 2**40
    with pytest.raises(LimitError, match="split the sweep"):
        rbs.sweep(LINK, pump_power=axis, load_resistance=axis, store=tmp_path / "map.nc")
    assert not list(tmp_path.iterdir())


def test_finished_version_1_store_opens_whole(tmp_path, solves):
    link = replace(LINK, obstacles=[rbs.Rod((1, 0, 1), (1, 1, 1), 0.01)])
    room = rbs.Room({"mur côté": rbs.Reflector((0.1, 0, 1), (-1, 0, 0))}, [rbs.Ball((0, 0, 1), 0.02)])
    points, path = {"x": [0, -0.1], "y": [0, 0.02]}, tmp_path / "old.nc"
    shutil.copy(FOLDER / "store-version-1.nc", path)
    data = rbs.sweep(link, points, room=room, pump_power=[100, 200], load_resistance=90, store=path)
    assert not solves
    assert data.path.values[:, 0].tolist() == ["mur côté", "direct"]
    assert data.gamma[0, 1] == pytest.approx(0.8409, abs=5e-4)
    assert path.read_bytes() == (FOLDER / "store-version-1.nc").read_bytes()


def test_unfinished_version_1_store_resumes(tmp_path, solves):
    path = tmp_path / "old.nc"
    shutil.copy(FOLDER / "store-version-1-unfinished.nc", path)
    old = xarray.load_dataset(path)
    axes = {"x": old.x.values, "pump_power": [100, 200], "load_resistance": 90}
    data = rbs.sweep(LINK, store=path, **axes, method="auto")
    assert old.done.sel(x=-1).all()  # and dark, for which that version kept no reason
    assert [link.pose.x for link in solves] == old.x.values[~old.done.values[:, 0]].tolist() != []
    assert ((data.gamma == old.gamma) == old.done).all()
    assert (data.reason == rbs.sweep(LINK, **axes).reason).all()
    xarray.testing.assert_identical(stored(path), data)
