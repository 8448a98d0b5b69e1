"""Fits of simulated readings. The small link has one mode and a uniform pump, so that a point is quick to solve."""

import io
import math
import warnings
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pandas
import pytest
from matplotlib import pyplot

import fastrbs as rbs
from fastrbs.errors import ConvergenceWarning, FastrbsWarning
from fastrbs.fitting import fit as fit_module
from fastrbs.printing import with_error
from fastrbs.sweeps.parameters import with_values
from fastrbs.units import mm, um
from tests.fitting import bench

EYE = rbs.CatsEye(0.8 * mm, 10 * mm, lens="ideal", defocus=40 * um)
TRUTH = {"internal_transmission": 0.97, "excitation_efficiency": 0.6}
BOUNDS = {"internal_transmission": (0.8, 1.0), "excitation_efficiency": (0.0, 1.0)}
LINK = rbs.Link(EYE, EYE, rbs.GainMedium(0.8 * mm, **TRUTH), rbs.Pose(z=1.0))
START_VALUES = {"internal_transmission": 0.975, "excitation_efficiency": 0.65}
PANEL = {"pv_responsivity": (0.002, 0.02)}  # it changes no solve, so a fit of it is very quick


@pytest.fixture(autouse=True)
def one_core(limits):
    limits.cores = 1


@pytest.fixture(scope="module")
def charging():
    """Exact readings of a panel with a responsivity of 0.01 A/W. The first row is under the threshold."""
    table = pandas.DataFrame({"pump_power": [5.0, 20, 30, 40]})
    found = rbs.sweep(LINK, table, laser="saturated", pv_responsivity=0.01)
    return table.assign(charging_power=found.charging_power.values)


@pytest.fixture(scope="module")
def fitted():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rbs.limits, "cores", 1)
        return rbs.fit(*bench.trial(bench.curves(), seed=0), bench.BOUNDS)


def test_three_values_of_the_medium_are_found(fitted):
    assert fitted.converged and not fitted.notes
    for name, truth in bench.TRUTH.items():
        assert fitted.values[name] == pytest.approx(truth, rel=0.1)
        assert abs(fitted.values[name] - truth) < 3 * fitted.errors[name] < 0.3 * truth
    assert fitted.link.gain.pump_radius == fitted.values["pump_radius"]
    assert fitted.correlation.loc["internal_transmission", "excitation_efficiency"] < -0.5  # one makes up for the other
    assert [line.split()[0] for line in str(fitted).splitlines()[1:]] == list(bench.TRUTH)


def test_a_prediction_covers_the_truth_and_is_drawn_with_a_band(fitted):
    settings = {"distance": [1.5, 3.0], "pump_power": 40, "output_reflectivity": 0.85}
    predicted, truth = fitted.predict(**settings), rbs.sweep(bench.LINK, laser="saturated", **settings)
    for name, error in (("output_power", "output_error"), ("charging_power", "charging_error"), ("rate", "rate_error")):
        assert (abs(predicted[name] - truth[name]) < 3 * predicted[error]).all()
        assert (truth[error] < predicted[error]).all() and (predicted[error] < 0.1 * truth[name]).all()
    (band,) = rbs.plot.curve(predicted, "output_power").collections
    assert band.get_paths()[0].vertices[:, 1].max() == (predicted.output_power + predicted.output_error).max()
    pyplot.close("all")


def test_a_fit_is_drawn_with_its_residuals(fitted):
    ax = rbs.plot.curve(fitted)
    assert ax.get_legend().get_texts()[0].get_text() == "output reflectivity = 0.8"
    _, below = ax.figure.axes
    drawn = np.concatenate([line.get_ydata() for line in below.lines[:3]])
    assert drawn == pytest.approx((fitted.data.output_power_residual / fitted.data.output_power_error).values)
    assert below.get_xlabel() == "pump power (W)"
    pyplot.close("all")


def test_findlay_and_clay_agree_just_above_the_threshold():
    """Each curve's straight line gives a threshold. Against -ln R those lie on the line P = K (L - ln R).

    L = -2 ln(γ γ_S) is the loss of a round trip, and K = A I_S / (2 η).
    """
    couplers, gamma = np.array([0.7, 0.9]), rbs.solve(LINK).gamma
    exact = rbs.sweep(LINK, laser="saturated", output_reflectivity=couplers, pump_power=0).threshold.values
    table = {"output_reflectivity": np.repeat(couplers, 2), "pump_power": np.outer(exact, [1.03, 1.06]).ravel()}
    output = rbs.sweep(LINK, table, laser="saturated").output_power.values
    lines = zip(output.reshape(2, 2), table["pump_power"].reshape(2, 2), strict=True)
    slope, intercept = np.polyfit(-np.log(couplers), [np.polyfit(*line, 1)[1] for line in lines], 1)

    result = rbs.fit(with_values(LINK, START_VALUES), table | {"output_power": output}, BOUNDS)
    assert -2 * math.log(gamma * result.values["internal_transmission"]) == pytest.approx(intercept / slope, rel=0.01)
    efficiency = math.pi * LINK.gain.radius**2 * LINK.gain.saturation_intensity / (2 * slope)
    assert result.values["excitation_efficiency"] == pytest.approx(efficiency, rel=0.01)
    # The readings are exact, so only the model's own error is left.
    assert 1e-4 < result.errors["excitation_efficiency"] < 0.03


def test_errors_are_those_of_a_straight_line():
    """Thresholds are linear in -ln R, so NumPy's weighted line gives the efficiency and its error independently."""
    couplers = np.array([0.6, 0.7, 0.8, 0.9])
    exact = rbs.sweep(LINK, laser="saturated", output_reflectivity=couplers, pump_power=0).threshold.values
    readings, errors = exact + np.array([0.3, -0.4, 0.1, 0.2]), np.full(4, 0.5)
    (slope, _), covariance = np.polyfit(-np.log(couplers), readings, 1, w=1 / errors, cov="unscaled")
    efficiency = math.pi * LINK.gain.radius**2 * LINK.gain.saturation_intensity / (2 * slope)

    measured = {"output_reflectivity": couplers, "threshold": readings, "threshold_error": errors}
    result = rbs.fit(with_values(LINK, START_VALUES), measured, BOUNDS, pump_power=0, accuracy=0.003)
    assert result.values["excitation_efficiency"] == pytest.approx(efficiency, rel=0.01)
    expected = efficiency * math.sqrt(covariance[0, 0]) / slope
    assert result.errors["excitation_efficiency"] == pytest.approx(expected, rel=0.05)


def test_one_curve_cannot_give_three_values():
    measured = bench.curves(couplers=[0.9], pumps=np.linspace(8, 30, 8))
    measured["output_error"] = 0.01 * measured["output_power"]
    with pytest.warns(FastrbsWarning, match="internal_transmission.*excitation_efficiency.* undetermined"):
        result = rbs.fit(with_values(bench.LINK, TRUTH), measured, BOUNDS | {"saturation_intensity": (3e6, 5e7)})
    assert set(BOUNDS) <= set(result.undetermined) and "undetermined" in str(result)
    assert [result.errors[name] for name in BOUNDS] == [math.inf] * 2
    # All the values that fit agree at the coupler that was measured, but not at another.
    predicted = result.predict(output_reflectivity=[0.9, 0.7], pump_power=np.linspace(20, 30, 4))
    shares = (predicted.output_error / predicted.output_power).values
    assert shares[0].max() < 0.03 and shares[1].min() > 0.1


def test_a_fit_that_starts_in_the_dark_finds_the_light():
    measured = bench.curves(LINK, couplers=[0.8], pumps=[5, 16])
    result = rbs.fit(LINK, measured, {"excitation_efficiency": (0, 1)}, excitation_efficiency=0.1)
    assert measured["output_power"][0] == 0 and result.data.sizes["point"] == 2
    assert result.values["excitation_efficiency"] == pytest.approx(0.6, rel=0.005)


def test_each_step_is_one_sweep_and_ctrl_c_ends_it(charging, monkeypatch):
    sizes = []

    def counted(link, points, **settings):
        sizes.append(len(points["pump_power"]))
        if len(sizes) == 3:
            raise KeyboardInterrupt
        return rbs.sweep(link, points, **settings)

    monkeypatch.setattr(fit_module, "sweep", counted)
    with pytest.raises(KeyboardInterrupt):
        rbs.fit(LINK, charging, PANEL)
    assert sizes == [8, 8, 8]
    with pytest.warns(FastrbsWarning):  # warnings are no longer held back
        rbs.sweep(LINK, pump_radius=1 * mm)


def test_trouble_is_told(charging):
    with pytest.warns(FastrbsWarning, match="pv_responsivity has ended on its bound"):
        assert rbs.fit(LINK, charging, {"pv_responsivity": (0.0102, 0.02)}).at_bound == ("pv_responsivity",)
    scattered = charging.assign(charging_power=charging.charging_power * [1, 1.2, 0.8, 1.1])
    with pytest.warns(FastrbsWarning, match="times as large as the stated errors"):
        result = rbs.fit(LINK, scattered.assign(**{"charging_error (%)": 1}), PANEL)
    assert result.errors["pv_responsivity"] > 0.02 * 0.01
    with pytest.warns(FastrbsWarning, match="bandwidth is undetermined"):
        result = rbs.fit(LINK, charging, PANEL | {"bandwidth": (1e8, 1e9)})
    assert result.errors["bandwidth"] == math.inf and result.errors["pv_responsivity"] < 0.02 * 0.01
    with pytest.warns(FastrbsWarning, match="too few readings"):
        assert rbs.fit(LINK, charging[-1:], PANEL).errors == {"pv_responsivity": math.inf}
    with pytest.warns(ConvergenceWarning, match="max_steps"):
        assert not rbs.fit(LINK, charging, PANEL, pv_responsivity=0.002, max_steps=1).converged


def test_units_and_gaps_change_nothing(charging):
    clean = rbs.fit(LINK, charging, PANEL)
    assert clean.values["pv_responsivity"] == pytest.approx(0.01, rel=2e-3)
    assert clean.predict(pump_power=30).charging_power.item() == pytest.approx(charging.charging_power[2], rel=5e-3)
    rows = [f"{pump / 1e3},{power * 1e3}" for pump, power in charging.values]
    text = "\n".join(["\ufeffpump_power [kW], charging_power (mW) ", *rows, "0.05,", ",", ",17"])
    with pytest.warns(FastrbsWarning, match="leaves out the charging_power of rows 4, 5, 6"):
        result = rbs.fit(LINK, pandas.read_csv(io.StringIO(text)), PANEL)
    assert result.values == pytest.approx(clean.values)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("pump_power;output_power\n20;1.5", "sep=';'"),
        ('pump_power,output_power\n20,"1,5"', "decimal comma"),
        ("pump_power,output_power\n20,1.5 W", "unit in the cell"),
        ("pump_power,Output Power (W)\n20,1.5", "did you mean 'output_power'"),
        ("pump_power,output_power (dBm)\n20,1.5", "'dBm'"),
        ("pump_power,Pout\n20,1.5", "'Pout' of measured.*rename it to one of output_power, charging_power, threshold;"),
        ("pump_power,distance\n20,1.5", "no column of readings"),
        ("pump_power,output_power\n20,0", "add rows with light"),
        ("pump_power,output_power,output_error\n20,1,0", "output_error must be above zero"),
        ("pump_power,output_power,threshold_error\n20,1,1", "no threshold"),
        ("pv_responsivity,output_power\n0.5,1", "cannot also be free"),
        ("x,output_power\n0.9,1", "no row can lase"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(text, words):
    with pytest.raises((TypeError, ValueError), match=words):
        rbs.fit(LINK, pandas.read_csv(io.StringIO(text)), PANEL)


@pytest.mark.parametrize(
    ("free", "settings", "words"),
    [
        (["pump_radius"], {}, "dict of bounds"),
        ({"pump_radius": (0.2, 1)}, {}, r"bounds of pump_radius.*1 \* mm"),
        ({"internal_transmission": (90, 100)}, {}, "bounds of internal_transmission"),
        ({"pump_radius": (1e-3, 1e-4)}, {}, "low under high"),
        ({"pump_radios": (1e-4, 1e-3)}, {}, "did you mean pump_radius"),
        (PANEL, {"pv_responsivity": 2}, "outside its bounds"),
        (PANEL, {"laser": "formula"}, "always uses"),
        (PANEL, {"distance": [1, 2]}, "column of measured"),
    ],
)
def test_bad_arguments(charging, free, settings, words):
    with pytest.raises((TypeError, ValueError), match=words):
        rbs.fit(LINK, charging, free, **settings)


def test_a_resonator_with_a_crystal():
    gain = rbs.GainMedium(1 * mm, pump_radius=0.25 * mm, length=3 * mm, index=2.16, **TRUTH)
    laser = rbs.Resonator((rbs.Mirror(12.7 * mm), rbs.Mirror(12.7 * mm, 0.25)), length=0.1, gain=gain)
    measured = bench.curves(laser, couplers=[0.9], pumps=[1.5, 2])
    start = replace(laser, gain=replace(gain, excitation_efficiency=0.63))
    with warnings.catch_warnings(action="error"):
        result = rbs.fit(start, measured, {"excitation_efficiency": (0.2, 1)})
    assert result.link.gain.excitation_efficiency == pytest.approx(0.6, rel=0.005)


def test_the_errors_of_the_charging_power_and_the_rate_follow_the_output():
    data = rbs.sweep(LINK, laser="saturated", pump_power=[5, 30], load_resistance=[10, 100])
    assert (data.charging_error[0] == 0).all() and data.rate_error.attrs["units"] == "bit/s/Hz"
    # A small load draws the whole photocurrent, so the charging power goes as the square of the output.
    lit = data.isel(pump_power=1, load_resistance=0)
    share = float(lit.output_error / lit.output_power)
    assert float(lit.charging_error / lit.charging_power) == pytest.approx(2 * share, rel=0.02)
    beam = rbs.lase(LINK, 30, load_resistance=10)
    assert (beam.charging_error, beam.rate_error) == pytest.approx((float(lit.charging_error), float(lit.rate_error)))
    assert len(rbs.plot.curve(data, against="pump_power").collections) == 2
    pyplot.close("all")


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (42.21, 17.3, "42 ± 17"),
        (4221.0, 173.0, "4220 ± 170"),
        (0.98123, 0.000996, "0.9812 ± 0.0010"),
        (1.26e7, 3.1e5, "(1.260 ± 0.031)e+07"),
        (13.8, 1e-12, "13.8000 ± 0.0001"),
        (-0.001, 0.005, "-0.0010 ± 0.0050"),
        (0.9993, 153.0, "0.9993 ± 150"),
        (0.0, 0.0, "0 ± 0"),
    ],
)
def test_a_value_is_printed_to_the_digits_of_its_error(value, error, text):
    assert with_error(value, error) == text


def test_a_defocus_is_found_beyond_a_nearer_minimum():
    """A resonance at 4.5 m gives χ² minima at 0.284, 0.3, 0.32 and 0.33 mm."""
    lens_file = files("fastrbs") / "samples/achromat.zmx"
    eye = rbs.Retroreflector.from_zemax(lens_file, 1064e-9, defocus=0.3 * mm)
    link = replace(bench.LINK, transmitter=eye, receiver=eye, pose=rbs.Pose(x=0.05, z=2.0))
    table, settings = {"z": np.linspace(1, 4.5, 8)}, {"pump_power": 30, "output_reflectivity": 0.9}
    table["output_power"] = rbs.sweep(link, table, laser="saturated", **settings).output_power.values
    result = rbs.fit(link, table, {"defocus": (0.27 * mm, 0.35 * mm)}, defocus=0.33 * mm, **settings)
    assert result.values["defocus"] == pytest.approx(0.3 * mm, rel=0.01)


def test_readings_in_milliwatts_under_a_plain_heading_are_refused():
    table = {"pump_power": [5.0, 20, 30], "output_power": [0, 2100.0, 4400.0]}
    with pytest.raises(rbs.errors.UnitError, match=r"exceeds pump_power.*output_power \(mW\)"):
        rbs.fit(LINK, table, BOUNDS)
    with pytest.raises(TypeError, match=r"pandas\.read_csv"):
        rbs.fit(LINK, "bench.csv", BOUNDS)
