import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.units import deg
from tests.reference.cases import paper_link

LINK = paper_link()
POSES = [rbs.Pose(z=2), rbs.Pose(x=0.2, z=2, tilt_x=5 * deg)]


def test_trade_off_runs_from_all_power_to_all_data():
    curve = rbs.trade_off(LINK, poses=POSES)
    assert curve.gamma[0] == pytest.approx(0.7455, abs=5e-4)
    assert curve.rate[0] == curve.charging_power[-1] == 0
    assert (np.diff(curve.rate) > 0).all()
    assert (np.diff(curve.charging_power) < 0).all()
