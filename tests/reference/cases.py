"""The tables in tests/reference, as cavities and expected values."""

import csv
import json
import math
from dataclasses import replace
from pathlib import Path

import fastrbs as rbs
from fastrbs.scene.retroreflector import Retroreflector, Surface
from fastrbs.units import deg, mm, nm

FOLDER = Path(__file__).parent
# γ² by distance in metres, as Xia and others simulated it for f = 20 mm (IEEE Internet of Things Journal, 2023).
XIA_BY_DISTANCE = {0.5: 0.9951, 1: 0.9545, 1.5: 0.8796, 2: 0.7766, 2.5: 0.7050, 3: 0.6161, 4: 0.3933, 5: 0.2411}


def rows(table: str) -> list[dict]:
    """A table's rows, with numbers as floats."""
    with (FOLDER / f"{table}.csv").open() as file:
        return [{key: _cell(text) for key, text in row.items()} for row in csv.DictReader(file)]


def _cell(text: str) -> float | str | None:
    if not text:
        return None
    return text if text.isalpha() else float(text)


def paper_link(radius: float = 2 * mm, z: float = 2.0, **pose: float) -> rbs.Link:
    """One of the paper's links: all three radii equal, and f = 5 r."""
    eye = rbs.CatsEye(radius, 5 * radius)
    return rbs.Link(eye, eye, rbs.GainMedium(radius), rbs.Pose(z=z, **pose))


def bench_link(radius: float) -> rbs.Link:
    """A laboratory link, whose beam is far narrower than lenses of 11.4 mm."""
    eye = rbs.CatsEye(radius, 50 * mm, lens="ideal", defocus=0.3 * mm)
    return rbs.Link(eye, eye, rbs.GainMedium(1.5 * mm, pump_radius=0.4 * mm), rbs.Pose(z=1.0))


def inch_resonator() -> rbs.Resonator:
    """Mirrors of one inch round a waist of 115.5 µm."""
    return rbs.Resonator((rbs.Mirror(12.7 * mm, 0.05), rbs.Mirror(12.7 * mm, 0.07)), 0.08, 1026 * nm)


def xia_link(focal_length: float, **pose: float) -> rbs.Link:
    """The link of Xia and others: each cat's eye acts as a mirror of radius 6 m."""
    eye = rbs.CatsEye(1.2 * mm, focal_length, defocus=focal_length**2 / 6)
    return rbs.Link(eye, eye, rbs.GainMedium(1.2 * mm), rbs.Pose(**pose))


def _pose_of(row: dict) -> rbs.Pose:
    tilts = {name: row[f"{name}_deg"] * deg for name in ("tilt_x", "tilt_y")}
    return rbs.Pose(x=row["x_m"], y=row["y_m"], z=row["z_m"], **tilts)


def link_of(row: dict) -> rbs.Link:
    """The link of a row of links.csv."""
    eye = rbs.CatsEye(row["radius_mm"] * mm, row["focal_length_mm"] * mm, row["mirror_distance_mm"] * mm)
    return rbs.Link(eye, eye, rbs.GainMedium(row["gain_radius_mm"] * mm), _pose_of(row), row["wavelength_nm"] * nm)


def trains() -> list[tuple[rbs.Link, float]]:
    """The links of trains.json, each with its gamma."""
    found = []
    for row in json.loads((FOLDER / "trains.json").read_text()):
        optics = [{"gap": rbs.Gap, "lens": rbs.Lens}[kind](*numbers) for kind, *numbers in row["optics"]]
        eye = rbs.CatsEye(row["eye_radius"], row["eye_focal_length"], lens="ideal")
        receiver = replace(eye, defocus=row["receiver_defocus"])
        gain = rbs.GainMedium(row["gain_radius"], thermal_lens=row["thermal_lens"])
        link = rbs.Link(eye, receiver, gain, rbs.Pose(x=row["x"], z=row["z"]), transmitter_optics=optics)
        found.append((link, row["gamma"]))
    return found


def traced_eyes() -> dict[str, tuple[Retroreflector, float]]:
    """The retroreflectors of traced.json by name, each with its pupil."""
    eyes = {}
    for name, eye in json.loads((FOLDER / "traced.json").read_text())["eyes"].items():
        surfaces = [
            Surface(
                radius=row["radius_mm"] * mm,
                curvature_radius=(row["curvature_radius_mm"] or math.inf) * mm,
                thickness=row["thickness_mm"] * mm,
                index=row["index"],
                conic=row["conic"],
            )
            for row in eye["surfaces"]
        ]
        eyes[name] = Retroreflector(surfaces), eye["pupil_mm"] * mm
    return eyes


def traced_links() -> list[tuple[rbs.Link, float]]:
    """The links of traced.json, each with its gamma."""
    eyes, found = traced_eyes(), []
    for row in json.loads((FOLDER / "traced.json").read_text())["links"]:
        ends = eyes[row["transmitter"]][0], eyes[row["receiver"]][0]
        found.append((rbs.Link(*ends, rbs.GainMedium(row["gain_radius_mm"] * mm), _pose_of(row)), row["gamma"]))
    return found


def resonator(fresnel_number: float, g: float, aperture: str = "circle") -> rbs.Resonator:
    """The symmetric resonator with N = a² / λL and g = 1 - L / R, one metre long."""
    mirror = rbs.Mirror(math.sqrt(fresnel_number * 1064 * nm), math.inf if g == 1 else 1 / (1 - g), aperture)
    return rbs.Resonator((mirror, mirror), 1.0, 1064 * nm)


def edge_rod(edge: float) -> rbs.Rod:
    """The rod that blocks all x beyond ``edge`` in edge.csv."""
    return rbs.Rod((edge + 8 * mm, -1, 1.005), (edge + 8 * mm, 1, 1.005), 8 * mm)
