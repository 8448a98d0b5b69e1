"""What a crystal and misalignments add to ``lase``, and what wide mirrors add to a two-mirror laser."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import fastrbs as rbs
from fastrbs.sweeps.parameters import with_values
from fastrbs.units import mm, mrad
from tests.reference.hardware import LASERS, LINKS


def as_built(link):
    """With a 5 mm crystal, and with each element out of line by 50 µm and 1 mrad."""
    generator, values = np.random.default_rng(0), {"gain_length": 5 * mm, "gain_index": 2.16}
    for part in (f"{side}_element{index}" for side in ("transmitter", "receiver") for index in (0, 1)):
        for name, size in (("decenter", 0.05 * mm), ("tilt", 1 * mrad)):
            values |= {f"{part}_{name}_{axis}": generator.normal(0, size) for axis in "xy"}
    return with_values(link, values)


@pytest.mark.full
def test_lase_with_a_crystal_and_misalignments(raced):
    link, row = LINKS[0]
    lase = partial(rbs.lase, pump_power=row["pump_power_w"], output_reflectivity=row["output_reflectivity"])
    calls = {"centred, with a sheet": partial(lase, link), "as built": partial(lase, as_built(link))}
    plain, built = raced("lase between achromats", calls, rounds=5).values()
    built.notes["times_the_centred_link"] = round(built.seconds / plain.seconds, 2)


def test_lase_with_mirrors_of_an_inch(raced):
    laser, _ = LASERS[0]
    small = replace(laser, mirrors=[replace(mirror, radius=1.5 * mm) for mirror in laser.mirrors])
    calls = {"mirrors of 3 mm": partial(rbs.lase, small, 2, 0.9), "of an inch": partial(rbs.lase, laser, 2, 0.9)}
    narrow, wide = raced("a two-mirror laser", calls, rounds=5).values()
    wide.notes["times_the_small_mirrors"] = round(wide.seconds / narrow.seconds, 2)
