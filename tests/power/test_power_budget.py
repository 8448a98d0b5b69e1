import numpy as np
import pint
import pytest
from astropy import units as astropy
from scipy import constants
from scipy.optimize import brentq

import fastrbs as rbs
from fastrbs.power.power_budget import POWER_DEFAULTS, check_settings, deliver
from fastrbs.power.settings import POWER_UNITS
from fastrbs.units import exactly
from tests.reference.cases import paper_link, rows

GAIN = rbs.GainMedium(2e-3)


@pytest.mark.parametrize("row", rows("slipt"))
def test_reference_rows(row):
    budget = rbs.power_budget(row["gamma"], GAIN, row["pump_power_w"], row["output_reflectivity"])
    expected = (row["output_power_w"], row["charging_power_w"], row["rate_bit_per_s_hz"])
    assert (budget.output_power, budget.charging_power, budget.rate) == pytest.approx(expected, rel=1e-5, abs=0)


@pytest.mark.parametrize("pump", [66.5, 80, 200, 1e4, 1e8])
@pytest.mark.parametrize("load", [0.1, 100, 1e6])
def test_charging_power_solves_the_circuit(pump, load):
    budget = rbs.power_budget(0.9, GAIN, pump, load_resistance=load, temperature=320, cells=30)
    light, thermal = 0.0161 * 0.99 * budget.output_power, 30 * 1.105 * constants.k * 320 / constants.e

    def balance(voltage):
        return light - 9.89e-9 * np.expm1(voltage / thermal) - voltage / 52.6e3 - voltage / (load + 0.93)

    voltage = brentq(balance, 0, 60 * thermal, xtol=1e-300)
    assert budget.charging_power == pytest.approx((voltage / (load + 0.93)) ** 2 * load, rel=1e-9)


def test_output_starts_at_the_threshold():
    threshold = rbs.power_budget(0.8, GAIN).threshold
    assert threshold == pytest.approx(np.pi * 4e-6 * 1.26e7 * -np.log(0.7**0.5 * 0.99 * 0.8) / 0.72)
    assert (rbs.power_budget(0.8, GAIN, threshold * np.array([0.999, 1.001])).output_power > 0).tolist() == [
        False,
        True,
    ]


def test_extremes_are_dark_not_nan():
    budget = rbs.power_budget([0, 1, 1], rbs.GainMedium(2e-3, internal_transmission=1), 200, [0.7, 1, 0])
    assert budget.output_power.tolist() == budget.charging_power.tolist() == budget.rate.tolist() == [0, 0, 0]
    assert budget.threshold[0] == np.inf


def test_arrays_broadcast_and_numbers_stay_numbers():
    budget = rbs.power_budget(np.array([[0.8], [0.9]]), GAIN, [150, 200, 250])
    single = rbs.power_budget(0.9, GAIN, 250)
    assert budget.threshold.shape == (2, 3)
    assert isinstance(single.rate, float)
    assert budget.rate[1, 2] == pytest.approx(single.rate)
    assert "bit/s/Hz" in str(single)
    assert "fills the gain medium; lase" in str(single)


@pytest.mark.parametrize("name", POWER_DEFAULTS)
def test_every_parameter_counts_and_is_checked(name):
    usual, changed = rbs.power_budget(0.9, GAIN), rbs.power_budget(0.9, GAIN, **{name: 0.9 * POWER_DEFAULTS[name]})
    assert (usual.charging_power, usual.rate) != (changed.charging_power, changed.rate)
    for value in (-1, np.nan, 1j, "1"):
        with pytest.raises((ValueError, TypeError), match=name):
            rbs.power_budget(0.9, GAIN, **{name: value})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1.2, GAIN), "gamma"),
        ((0.9, 2e-3), "gain"),
        ((0.9, GAIN, 200, 70), "write 0.7"),
        (([1, 1], GAIN, [1, 2, 3]), "shapes"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rbs.power_budget(*arguments)


def test_celsius_is_named():
    with pytest.raises(ValueError, match=r"temperature=25.*Celsius"):
        rbs.power_budget(0.9, GAIN, temperature=25)


@pytest.mark.parametrize("temperature", [exactly(4), 4 * astropy.K, pint.Quantity(-269.15, "degC")])
def test_a_cold_panel_can_be_insisted_on(temperature):
    with pytest.raises(ValueError, match=r"exactly\(4\)"):
        rbs.power_budget(0.9, GAIN, temperature=4)
    cold = rbs.power_budget(0.9, GAIN, temperature=temperature)
    assert cold.charging_power == pytest.approx(deliver(cold.output_power, POWER_DEFAULTS | {"temperature": 4})[0])


@pytest.mark.parametrize("name", POWER_UNITS)
@pytest.mark.parametrize("quantity", [astropy.Quantity, pint.Quantity])
def test_quantities_are_converted_and_wrong_dimensions_named(name, quantity):
    usual, unit = rbs.power_budget(0.9, GAIN), POWER_UNITS[name]
    given = (
        quantity(100 * POWER_DEFAULTS[name], "%") if unit == "1" else quantity(1e3 * POWER_DEFAULTS[name], "m" + unit)
    )
    budget = rbs.power_budget(0.9, GAIN, **{name: given})
    assert (budget.charging_power, budget.rate) == pytest.approx((usual.charging_power, usual.rate))
    with pytest.raises(ValueError, match=name):
        rbs.power_budget(0.9, GAIN, **{name: quantity(1, "kg")})


@pytest.mark.parametrize("panel", [{}, {"series_resistance": 0}, {"shunt_resistance": 20}, {"cells": 1}])
def test_matched_load_is_the_best_load_at_every_point(panel):
    pumps = np.array([0, 66.5, 80, 200, 1e4, 1e9])
    loads = np.geomspace(1e-7, 1e6, 30_000)[:, None]
    best = rbs.power_budget(0.9, GAIN, pumps, load_resistance=loads, **panel).charging_power.max(axis=0)
    matched = rbs.power_budget(0.9, GAIN, pumps, load_resistance="matched", **panel).charging_power
    assert matched == pytest.approx(best, rel=1e-5, abs=0)
    assert (matched >= best * (1 - 1e-12)).all()


@pytest.mark.parametrize("load", ["match", ["matched", 100]])
def test_other_words_for_the_load_are_refused(load):
    with pytest.raises(ValueError, match="single word 'matched'"):
        rbs.power_budget(0.9, GAIN, load_resistance=load)


def test_a_panel_that_makes_energy_warns():
    with pytest.warns(rbs.errors.FastrbsWarning, match="pv_responsivity.*divide"):
        budget = rbs.power_budget([0, 0.88], GAIN, pv_responsivity=0.6, load_resistance=5)
    assert budget.charging_power[1] > budget.output_power[1]
    shared = rbs.power_budget(0.88, GAIN, pv_responsivity=0.6 / 40, load_resistance="matched")
    assert shared.charging_power < shared.output_power


@pytest.mark.parametrize("load", [100, "matched"])
def test_an_unknown_output_delivers_unknown_power(load):
    delivery = deliver(np.array([np.nan, 0]), check_settings({"load_resistance": load}))
    np.testing.assert_array_equal(delivery, [[np.nan, 0], [np.nan, 0]])


def test_a_misspelt_keyword_gets_its_nearest_name():
    with pytest.raises(TypeError, match="did you mean bandwidth"):
        check_settings({"bandwith": 1e9})


def test_a_setting_of_the_medium_is_sent_to_the_medium():
    with pytest.raises(TypeError, match=r"GainMedium\(..., saturation_intensity="):
        rbs.lase(paper_link(), saturation_intensity=1e7)


@pytest.mark.parametrize(
    ("name", "remedy"), [("velocity", "velocities="), ("intensity", "use one of"), ("pump", "did you mean pump_power")]
)
def test_only_a_close_name_is_suggested(name, remedy):
    with pytest.raises(TypeError, match=remedy):
        rbs.transient(paper_link(), 1e-3, **{name: 1})
