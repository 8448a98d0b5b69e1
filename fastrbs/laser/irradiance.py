"""Time-averaged irradiance, in W/m², on the cavity's planes and on obstacles."""

import math
from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from fastrbs.arrays import Array
from fastrbs.cavity.replay import field_arriving_on, field_at_distance, stage_before
from fastrbs.laser.exposure import Exposure, Face
from fastrbs.laser.light import Light
from fastrbs.laser.loaded_trip import LoadedTrip
from fastrbs.laser.overlap import Spot, highest_sum, radius_holding
from fastrbs.optics.round_trip import Stage
from fastrbs.scene.link import Cavity
from fastrbs.waves.field import Field
from fastrbs.waves.grid import direction, steps

_UNLIT_POINTS = 32  # across a map with no light
_MOST_POINTS = 2048  # across a map of several beams; their spots on a mirror are small and far apart
_MOST_FACE_POINTS = 1024  # across the map of an obstacle
# An obstacle's map holds the first share of its light. It is widened beyond the wave's window for the second only.
_MAPPED_SHARE, _LEAST_MAPPED_SHARE = 0.9999, 0.8
_RAY_BLUR = 0.03  # of their distance from the axis, by which rays are blurred; it is about half of their spacing


class Map(NamedTuple):
    """Irradiance in W/m² at the points [y, x] of a square grid, in metres."""

    values: Array
    x: Array
    y: Array

    @property
    def pitch(self) -> float:
        return float(self.x[1] - self.x[0])

    def holding(self, power: float) -> "Map":
        """The same pattern, scaled to the power that was measured on the way round."""
        return self._replace(values=self.values * (power / ((self.values.sum() or 1) * self.pitch**2)))


def unlit(radius: float) -> Map:
    """No light, across a little more than this radius."""
    x = steps(_UNLIT_POINTS) * (3 * radius / _UNLIT_POINTS)
    return Map(np.zeros((_UNLIT_POINTS, _UNLIT_POINTS)), x, x)


def on_plane(light: Light, plane: str) -> Map:
    """The light that leaves "gain" for the room, or that arrives on "l1", "m1", "l2" or "m2"."""
    loaded, total = light.plan(), np.zeros(())
    if plane == "gain":
        for arriving in light.fields:
            loaded.replay(arriving, Stage.BACK_AT_MEDIUM)
            total = total + np.abs(loaded.trip.transmitter.buffer) ** 2
        medium, x = loaded.medium, loaded.medium.lattice.coordinates
        from_the_axis = (x - offset for offset in medium.placed.axis)
        return Map(total * medium.undimming * np.clip(medium.disc, 0, 1), *from_the_axis).holding(
            light.powers.circulating
        )
    maps = []
    for arriving in _in_watts(light, loaded):
        loaded.replay(arriving, stage_before(plane))
        maps.append(_map_of(field_arriving_on(plane, loaded.trip, light.laser.layout)))
    return summed(maps).holding(light.powers.on_coupler) if plane.endswith("2") else summed(maps)


def at_distance(light: Light, link: Cavity, distance: float) -> Map:
    """The light on its way to the receiver, so many metres along the path."""
    loaded, layout, maps = light.plan(), light.laser.layout, []
    for arriving in _in_watts(light, loaded):
        loaded.replay(arriving, Stage.BACK_AT_MEDIUM)
        maps.append(_map_of(field_at_distance(loaded.trip, layout, link, distance)))
    kept = math.exp(-link.attenuation * distance) * (layout.reflectance if distance > layout.bounce else 1.0)
    total = summed(maps)
    return total._replace(values=kept * total.values)


def _in_watts(light: Light, loaded: LoadedTrip) -> Array:
    """The fields, scaled to the power that was measured."""
    circulating = sum(loaded.replay(field, Stage.BACK_AT_MEDIUM).circulating for field in light.fields)
    return light.fields * math.sqrt(light.powers.circulating / circulating)


def _map_of(field: Field) -> Map:
    return Map(field.intensity * direction(field.carrier)[2], field.x, field.y)


def summed(maps: Sequence[Map]) -> Map:
    """The sum of maps, on a grid that covers them all. Each keeps its power."""
    first = maps[0]
    if all(np.array_equal(one.x, first.x) and np.array_equal(one.y, first.y) for one in maps):
        return first._replace(values=np.sum([one.values for one in maps], axis=0))
    lows, highs = (np.array([[one.x[end], one.y[end]] for one in maps]) for end in (0, -1))
    width = np.max(highs.max(axis=0) - lows.min(axis=0)) + 2 * max(one.pitch for one in maps)
    pitch = max(min(one.pitch for one in maps), width / _MOST_POINTS)
    x, y = (
        middle + steps(math.ceil(width / pitch) + 1) * pitch for middle in (highs.max(axis=0) + lows.min(axis=0)) / 2
    )
    return Map(reduce(np.add, (_overlaps(y, one.y) @ one.values @ _overlaps(x, one.x).T for one in maps)), x, y)


def _overlaps(targets: Array, sources: Array) -> Array:
    """The share of each target cell that each source cell covers, along one axis."""
    pitch, half_source = targets[1] - targets[0], (sources[1] - sources[0]) / 2
    offsets = sources - targets[:, None]
    return (
        np.maximum(np.minimum(offsets + half_source, pitch / 2) - np.maximum(offsets - half_source, -pitch / 2), 0)
        / pitch
    )


def on_faces(faces: Sequence[Face]) -> Map:
    """The sum over faces of one silhouette, on a square grid across the beam that is centred on its axis."""
    half_width = max(_mapped_half_width(face.exposure) for face in faces)
    pitch = max(min(face.exposure.lattice.pitch for face in faces), 2 * half_width / _MOST_FACE_POINTS)
    x = steps(2 * math.ceil(half_width / pitch) + 3) * pitch
    values = sum(face.power * (_wave_on(x, face.exposure) + _rays_on(x, face.exposure)) for face in faces)
    return Map(np.asarray(values), x, x)


def _mapped_half_width(exposure: Exposure) -> float:
    window = exposure.lattice.size * exposure.lattice.pixel / 2
    radius = partial(radius_holding, *exposure.spots(), exposure.lattice.pitch)
    return min(radius(_MAPPED_SHARE), max(window, radius(_LEAST_MAPPED_SHARE)))


def _wave_on(x: Array, exposure: Exposure) -> Array:
    """The lattice's part of a pattern, per square metre."""
    from scipy.ndimage import map_coordinates

    lattice = exposure.lattice
    pattern = exposure.pattern[: lattice.size**2].reshape(lattice.size, lattice.size)
    to_points = np.linalg.inv(np.reshape(lattice.shear, (2, 2))) / lattice.pitch
    columns, rows = (along[0] * x + along[1] * x[:, None] + lattice.size // 2 for along in to_points)
    return Map(map_coordinates(pattern, [rows, columns], output=float, order=1), x, x).holding(pattern.sum()).values


def _rays_on(x: Array, exposure: Exposure) -> Array:
    """The rays' part of a pattern, per square metre."""
    from scipy.ndimage import gaussian_filter

    shares, pitch = exposure.pattern[exposure.lattice.size**2 :], x[1] - x[0]
    if not shares.any():
        return np.zeros(())
    edges = np.append(x - pitch / 2, x[-1] + pitch / 2)
    landed, *_ = np.histogram2d(exposure.rays[1], exposure.rays[0], (edges, edges), weights=shares)
    brightest = np.hypot(*exposure.rays)[shares > 0].min()
    return np.asarray(gaussian_filter(landed, _RAY_BLUR * brightest / pitch) / pitch**2)


def peak_irradiance(faces: Sequence[Face], diameter: float) -> float:
    """The highest mean over a disc, anywhere on the obstacle that has these faces."""
    spots = []
    for face in faces:
        radius = radius_holding(*face.exposure.spots(), face.exposure.lattice.pitch)
        spots.append(Spot(highest_mean(on_faces([face]), diameter), face.site, radius))
    return highest_sum(spots, diameter)


def highest_mean(irradiance: Map, diameter: float) -> float:
    """The highest mean over a disc, wherever it is put."""
    from scipy.signal import fftconvolve

    radius, size = diameter / 2 / irradiance.pitch, len(irradiance.x)
    if radius > size:  # the disc holds all the light
        return float(irradiance.values.sum() / (math.pi * radius**2))
    offsets = steps(2 * math.ceil(radius) + 1)
    disc = np.clip(radius + 0.5 - np.hypot(offsets, offsets[:, None]), 0, 1)
    return max(float(fftconvolve(irradiance.values, disc / disc.sum(), mode="same").max()), 0.0)
