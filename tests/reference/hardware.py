"""The rows of hardware.json, as cavities with their settings and expected values."""

import json
import math
from dataclasses import replace
from pathlib import Path

import fastrbs as rbs
from fastrbs.units import deg, mm, mrad

_TABLE = json.loads((Path(__file__).parent / "hardware.json").read_text())


def eye_named(name, errors=None):
    """errors: by a surface's index, its decentre in millimetres and its tilt in milliradians."""
    surfaces = [
        rbs.Surface(
            row["radius_mm"] * mm, _curvature(row["curvature_radius_mm"]), row["thickness_mm"] * mm, row["index"]
        )
        for row in _TABLE["eyes"][name]
    ]
    for index, (x, y, about_x, about_y) in (errors or {}).items():
        moves = {"decenter": (x * mm, y * mm), "tilt": (about_x * mrad, about_y * mrad)}
        surfaces[int(index)] = replace(surfaces[int(index)], **moves)
    return rbs.Retroreflector(surfaces)


def _curvature(radius_mm):
    return (radius_mm or math.inf) * mm


def _medium(row):
    lengths = {
        key.removesuffix("_mm"): row[key] * mm
        for key in row.keys() & {"radius_mm", "pump_radius_mm", "length_mm", "thermal_lens_mm"}
    }
    position = [value * mm for value in row["position_mm"]] if "position_mm" in row else None
    absorption = row.get("pump_absorption_per_mm", 0) / mm
    return rbs.GainMedium(**lengths, index=row.get("index", 1), pump_absorption=absorption, position=position)


def _link(row):
    x, y, z, tilt_x, tilt_y = row["pose"]
    ends = (eye_named(row[side], row.get(f"{side}_errors")) for side in ("transmitter", "receiver"))
    return rbs.Link(*ends, _medium(row["gain"]), rbs.Pose(x=x, y=y, z=z, tilt_x=tilt_x * deg, tilt_y=tilt_y * deg))


def _laser(row):
    mirrors = [rbs.Mirror(12.7 * mm, _curvature(radius)) for radius in row["curvature_radii_mm"]]
    return rbs.Resonator(mirrors, row["length_mm"] * mm, gain=_medium(row["gain"]))


LINKS = [(_link(row), row) for row in _TABLE["links"]]
LASERS = [(_laser(row), row) for row in _TABLE["lasers"]]
