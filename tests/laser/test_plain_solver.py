"""The package against the plain solver in tests/reference, on a link that is in no table."""

import pytest

import fastrbs as rbs
from tests.reference import plain_solver
from tests.reference.cases import link_of, rows


def test_the_plain_solver_repeats_a_table_and_agrees_on_a_new_link():
    known = rows("links")[2]
    assert plain_solver.gamma(known, samples=96, steps=15) == pytest.approx(known["gamma"], abs=2e-3)

    row = known | {"x_m": 0.03, "z_m": 1.2, "tilt_x_deg": 3, "tilt_y_deg": -2}
    row |= {"pump_power_w": 60, "output_reflectivity": 0.6, "pump_radius_mm": None}
    beam = rbs.lase(link_of(row), pump_power=60, output_reflectivity=0.6)
    assert plain_solver.gamma(row, samples=96, steps=15) == pytest.approx(beam.gamma, abs=2e-3)
    watts = plain_solver.output_power(row, samples=80, trips=200, fields=1, memory=5)
    assert watts == pytest.approx(beam.output_power, rel=0.02)
