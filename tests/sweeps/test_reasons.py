"""Every dark or powerless point says why, with numbers."""

import numpy as np
import pytest
import xarray

import fastrbs as rbs
from fastrbs.batch.choosing import Method
from fastrbs.batch.poses import poses_from
from fastrbs.optics.geometry.darkness import angle_steps, medium_view
from fastrbs.sweeps.lasers import FormulaLaser
from fastrbs.sweeps.reasons import with_angles
from fastrbs.units import deg
from tests.sweeps.sweeping import LINK, stored


def test_each_cell_of_a_shared_solve_has_its_own_reason(tmp_path, solves):
    path, axes = tmp_path / "pump.nc", {"pump_power": [10, 200], "output_reflectivity": [0, 0.7, 1]}
    data = rbs.sweep(LINK, **axes, store=path)
    assert ((data.reason == "") == (data.output_power > 0)).all()
    assert data.reason.values[0, 1] == f"below the threshold of {data.threshold.values[0, 1]:.3g} W"
    assert "any pump" in data.reason.values[1, 0]
    assert "output_reflectivity is 1" in data.reason.values[1, 2]
    xarray.testing.assert_equal(stored(path).reason, data.reason)
    longer = rbs.sweep(LINK, **axes | {"pump_power": [10, 200, 300]}, store=path)
    assert longer.reason.values[:, 1].tolist() == [data.reason.values[0, 1], "", ""]
    assert len(solves) == 1


def test_thresholds_of_any_size_are_rounded_to_three_digits():
    data = rbs.sweep(LINK, saturation_intensity=np.geomspace(1, 1e12, 40_000), pump_power=0)
    shown = np.array([float(reason.split()[-2]) for reason in data.reason.values])
    assert shown == pytest.approx([float(f"{watts:.3g}") for watts in data.threshold.values])


def test_many_poses_share_few_texts_with_their_angles():
    tilts = np.linspace(12, 179, 5000) * deg
    poses = poses_from(LINK, {"tilt_x": tilts})
    answers = with_angles(FormulaLaser().look_up([LINK], None, poses, Method(), {}), LINK, None, poses)
    texts = np.array(answers.words["reason"])[answers.records["reason"]]
    assert texts.tolist() == [f"outside the receiver's field of view ({tilt / deg:.0f}° > 11.5°)" for tilt in tilts]
    assert len(answers.words["reason"]) < 200


def test_an_angle_is_never_rounded_into_the_field_of_view():
    assert (
        angle_steps(np.array([11.31, 11.9, 1.151]) * deg, np.array([11.3, 11.3, 1.15]) * deg).tolist()[:2] == [120] * 2
    )
    assert angle_steps(1.141 * deg, 1.14 * deg) == 12


def test_a_bare_transmitter_sees_as_far_as_the_walk_off_stays_on_its_medium():
    angle = np.arcsin(medium_view(4.6e-3, 2e-3))
    assert 4.6e-3 * (np.tan(angle) - np.sin(angle)) == pytest.approx(2e-3)
