import shutil
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import xarray

import fastrbs as rbs
from fastrbs.errors import FastrbsWarning
from fastrbs.laser.lase import lase
from fastrbs.sweeps import lasers
from fastrbs.units import mm
from tests.release.samples import stored_sweeps
from tests.support import ROOT
from tests.sweeps.sweeping import LINK, SMALL, stored

ROUGH = {"laser": "saturated", "accuracy": 0.1}


@pytest.fixture
def steady_states(monkeypatch, limits):
    seen, find, limits.cores = [], lasers.find_steady_state, 1
    monkeypatch.setattr(lasers, "find_steady_state", lambda *point: seen.append(point) or find(*point))
    return seen


def test_points_equal_lase_and_share_it_across_the_panel(steady_states, tmp_path):
    link = replace(SMALL, obstacles=[rbs.Rod((6 * mm, -1, 0.4), (6 * mm, 1, 0.4), 5 * mm)])
    axes = {"x": [0, 1], "splitting_factor": [0.01, 0.5], "pump_power": [0.1, 50], "internal_transmission": 0.98}
    data, again = (
        rbs.sweep(link, **axes, load_resistance="matched", **ROUGH, store=tmp_path / "map.nc") for _ in range(2)
    )
    assert len(steady_states) == 4
    assert data.laser == "saturated"
    xarray.testing.assert_identical(again, data)
    xarray.testing.assert_identical(stored(tmp_path / "map.nc"), data)

    link = replace(link, gain=replace(link.gain, internal_transmission=0.98))
    beam = lase(link, 50, accuracy=0.1, splitting_factor=0.5, load_resistance="matched")
    point = data.sel(x=0, splitting_factor=0.5, pump_power=50)
    for name in ("gamma", "output_power", "circulating_power", "threshold", "charging_power", "rate"):
        assert point[name].item() == pytest.approx(getattr(beam, name), rel=1e-6)
    assert point.output_error.item() == pytest.approx(beam.error)
    assert point.absorbed_power.item() == pytest.approx(beam.absorbed_power.sum())
    assert point.absorbed_power > 0

    silent = data.sel(splitting_factor=0.5, pump_power=0.1)
    assert not silent.output_power.any()
    assert "threshold" in silent.reason.values[0]
    assert "field of view" in silent.reason.values[1]


def test_best_mount_is_that_of_most_output():
    room = rbs.Room(mounts={"a": rbs.Mount((0, 0, 0)), "b": rbs.Mount((0.2, 0, 0.2))})
    outputs = {name: lase(replace(LINK, mount=mount), accuracy=0.1).output_power for name, mount in room.mounts.items()}
    data = rbs.sweep(LINK, room=room, **ROUGH)
    assert data.mount.item() == max(outputs, key=outputs.get)
    assert data.output_power.item() == pytest.approx(max(outputs.values()), rel=0.1)


def test_many_dark_poses_need_no_steady_state(steady_states):
    xs = np.linspace(1, 2, 200)
    data = rbs.sweep(LINK, x=xs, **ROUGH)
    assert not steady_states
    few = rbs.sweep(LINK, x=xs[:2], **ROUGH)
    xarray.testing.assert_equal(data.isel(x=[0, 1]).drop_vars("found_by"), few.drop_vars("found_by"))


def test_a_store_of_the_earlier_model_keeps_its_values_and_warns_of_new_ones(tmp_path):
    path, arguments = tmp_path / "old.nc", stored_sweeps()["saturated"]
    shutil.copyfile(ROOT / "tests/release/store-2-saturated.nc", path)
    too_low = partial(pytest.warns, FastrbsWarning, match="2 solves.*absorbed_power can be far too low")
    with too_low():
        old = rbs.sweep(**arguments, store=path)
    assert old.laser_revision == 1
    for more in ([1.01], [1.01, 1.7]):  # the file remembers that it is mixed
        with too_low(), pytest.warns(FastrbsWarning, match="from an earlier release.*1 new solves"):
            data = rbs.sweep(**arguments | {"x": [*arguments["x"], *more]}, store=path)
    assert data.output_power.values[:3].tolist() == old.output_power.values.tolist()
    for places in ([1.01], [1.01, 1.7]):
        assert rbs.sweep(**arguments | {"x": places}, store=tmp_path / "new.nc").laser_revision == 3
