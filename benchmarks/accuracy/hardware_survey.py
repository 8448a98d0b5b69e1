"""The survey of crystals, misalignments and two-mirror lasers: default calls against finer ones, on seeded cavities."""

import argparse
import math
import sys
import warnings
from dataclasses import replace

import numpy as np

import fastrbs as rbs
from benchmarks.accuracy.random_links import random_real_link
from benchmarks.machine import markdown_table
from fastrbs.errors import LimitError
from fastrbs.sweeps.parameters import with_values
from fastrbs.units import mm, mrad

GAMMA_ACCURACY, FINE_GAMMA_ACCURACY = 1e-3, 1e-4
OUTPUT_ACCURACY, FINE_OUTPUT_ACCURACY, SWEEP_ACCURACY = 0.01, 0.003, 0.03
LEAST_GAMMA = 0.5
SWEPT_POINTS = 64  # enough for a sweep to choose its compiled path; only the first is compared


def _crystal(generator: np.random.Generator, radius: float, spot: float | None) -> rbs.GainMedium:
    length, absorption = generator.uniform(1, 10) * mm, generator.uniform(0, 1) / mm
    index = generator.uniform(1.5, 2.2)
    return rbs.GainMedium(radius, pump_radius=spot, length=length, index=index, pump_absorption=absorption)


def random_bench_link(generator: np.random.Generator) -> rbs.Link:
    """Real lenses, each surface out of line by about 50 µm and 1 mrad, and a crystal some millimetres off the pupil."""
    while True:
        link = random_real_link(int(generator.integers(2**31)))
        radius = link.gain.radius
        spot = generator.uniform(0.4, 1) * radius if generator.random() < 0.5 else None
        errors = {
            f"{side}_surface{index}_{name}_{axis}": generator.normal(0, size)
            for side in ("transmitter", "receiver")
            for index in range(len(getattr(link, side).surfaces))
            for name, size in (("decenter", 0.05 * mm), ("tilt", 1 * mrad))
            for axis in "xy"
        }
        errors |= {
            f"gain_{axis}": generator.normal(0, size)
            for axis, size in zip("xyz", (0.1 * radius,) * 2 + (3 * mm,), strict=True)
        }
        try:
            link = with_values(replace(link, gain=_crystal(generator, radius, spot)), errors)
        except ValueError:  # the crystal does not fit
            continue
        if rbs.solve(link).gamma >= LEAST_GAMMA:
            return replace(link, gain=replace(link.gain, saturation_intensity=1.3e7))


def random_laser(generator: np.random.Generator) -> rbs.Resonator:
    """Mirrors of one inch, 5 to 50 cm apart and a little tilted, with the crystal anywhere between them."""
    while True:
        length = generator.uniform(0.05, 0.5)
        radii = [length * generator.uniform(1.1, 6) if generator.random() < share else math.inf for share in (0.4, 0.9)]
        mirrors = [rbs.Mirror(12.7 * mm, radius, tilt_y=generator.normal(0, 0.05 * mrad)) for radius in radii]
        gain = _crystal(generator, 1 * mm, None)
        z = gain.length / 2 + (length - gain.length) * generator.random() ** 2
        lens = generator.uniform(2, 10) * length if generator.random() < 0.5 else None
        laser = rbs.Resonator(mirrors, length, gain=replace(gain, position=(0, 0, z), thermal_lens=lens))
        if not math.isnan(beam := rbs.stability(laser).radius_at_gain):
            break
    if generator.random() < 0.3:
        return with_values(laser, {"gain_radius": generator.uniform(1.3, 2.5) * beam})
    return with_values(
        laser, {"gain_radius": generator.uniform(3, 10) * beam, "pump_radius": generator.uniform(0.5, 1.5) * beam}
    )


def examine(seed: int) -> dict:
    """One seed in three is a two-mirror laser."""
    generator = np.random.default_rng(seed)
    cavity = (random_bench_link if seed % 3 else random_laser)(generator)
    reflectivity = generator.uniform(0.7, 0.97)
    pump = rbs.lase(cavity, 0, reflectivity, progress=False).threshold * math.exp(generator.uniform(0.1, 2))
    mode, fine_mode = (rbs.solve(cavity, accuracy=accuracy) for accuracy in (GAMMA_ACCURACY, FINE_GAMMA_ACCURACY))
    beam, fine = (
        rbs.lase(cavity, pump, reflectivity, accuracy=accuracy, progress=False)
        for accuracy in (OUTPUT_ACCURACY, FINE_OUTPUT_ACCURACY)
    )
    row = {
        "gamma": (abs(mode.gamma - fine_mode.gamma), GAMMA_ACCURACY, 2 * mode.error + fine_mode.error),
    }
    scale = max(fine.output_power, min(0.01 * cavity.gain.excitation_efficiency * pump, 1.0))
    row["lase"] = (
        abs(beam.output_power - fine.output_power) / scale,
        OUTPUT_ACCURACY,
        (2 * beam.error + fine.error) / scale,
    )
    if isinstance(cavity, rbs.Link):
        settings = {"pump_power": pump, "output_reflectivity": reflectivity, "accuracy": SWEEP_ACCURACY}
        places = cavity.pose.z * np.linspace(1, 1.001, SWEPT_POINTS)
        first = rbs.sweep(cavity, z=places, laser="saturated", progress=False, **settings).isel(z=0)
        off, error = abs(float(first.output_power) - fine.output_power), float(first.output_error)
        row["sweep"] = off / scale, SWEEP_ACCURACY, (2 * error + fine.error) / scale
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=60)
    parser.add_argument("--first-seed", type=int, default=30_000)
    given, rows = parser.parse_args(), []
    for seed in range(given.first_seed, given.first_seed + given.links):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warnings.filterwarnings("ignore", "the wavelength is")
            try:
                rows.append(examine(seed))
            except LimitError as error:
                print(f"{seed}: {error}", file=sys.stderr)
                continue
        found = ", ".join(f"{name} {off:.1e}" for name, (off, _, _) in rows[-1].items())
        print(f"{seed}: {found}", *{str(one.message) for one in caught}, file=sys.stderr, flush=True)
    table, passed = [], True
    for name in ("gamma", "lase", "sweep"):
        off, allowed, covered = np.transpose([row[name] for row in rows if name in row])
        table.append(
            [
                name,
                str(len(off)),
                f"{np.mean(off <= allowed):.0%}",
                f"{np.mean(off <= covered):.0%}",
                f"{off.max():.1e}",
            ]
        )
        passed &= np.mean(off <= allowed) >= 0.95
    print(markdown_table(["", "cavities", "within `accuracy`", "within twice the error", "largest difference"], table))
    sys.exit(int(not passed))


if __name__ == "__main__":
    main()
