"""From a pose and its build to the record of its beam: both ends' screens, the medium's outline and any edge."""

import cmath
import math
from typing import Any

from fastrbs.arrays import Array
from fastrbs.batch.grids.beams import DARK, HALF_SIZES, HEIGHTS, UNSERVED
from fastrbs.batch.grids.ends import TERMS, Aim, add_square, aim_at, find_rims, fit_path, pupil_point, trace, turned
from fastrbs.batch.grids.hardware import Hardware
from fastrbs.batch.grids.outline import find_box, to_the_medium_rim
from fastrbs.batch.grids.window import height, resolved_radius, window_of
from fastrbs.batch.judging import ray_to_pose, shadow_verdict
from fastrbs.batch.records import ONE_EDGE
from fastrbs.geometry.chief_ray import CLEAR, ChiefRay, Gate, PathGeometry
from fastrbs.geometry.shadows import beam_frame
from fastrbs.geometry.vectors import Frame, Vector, cross, in_frame, length_of, reflected, vector
from fastrbs.kernels.crystal import Crystal, crossing_of
from fastrbs.kernels.rays import LOST
from fastrbs.kernels.runtime.jit import lean_helper, lean_kernel

Matrix = tuple[float, float, float]  # A, B and D of a ray matrix

_GUARD = 2.5  # Fresnel lengths between the light and a rim that does not clip it
_LIT_EDGE = 2.0  # Fresnel lengths of an obstacle's edge, beyond the beam, that scatter light
_NEAR_FIT = 1.15  # of the box, to which the transmitter's phase is fitted; the grid's corners have little weight
_ALLOWED_MISFIT = 0.003  # waves
_SHRINKING, _FIT_TRIES = 0.8, 5  # of the region of a fit that fails
_LEVELS_AHEAD = 2  # beyond the first, for which the receiver's phase is fitted
_LOSS_SLOPE = 3.0  # gamma changes by up to so many times gamma (1 - gamma) for a change of the Fresnel number's log


@lean_helper
def _gate(end: Any) -> Gate:
    return Gate(
        end.length,
        end.pupil_depth,
        end.largest_sine,
        end.bare_focal_length,
        end.surface_distance,
        end.surface_curvature,
    )


@lean_helper
def _aim_transmitter(end: Any, surfaces: Array, frame: Frame) -> Aim:
    """The transmitter's own z points into it, and the light arrives against the beam's direction."""
    (a, b, c), (d, e, f), (x, y, z) = frame
    return aim_at(end, surfaces, ((a, b, -c), (d, e, -f), (-x, -y, z)))


@lean_helper
def _aim_receiver(end: Any, surfaces: Array, frame: Frame, ray: ChiefRay, sideways: Vector) -> Aim:
    """``sideways`` is the receiver's x axis. The image of its axes in a mirror is left-handed."""
    axis = reflected(ray.axis, ray.normal)
    axes = reflected(sideways, ray.normal), reflected(cross(axis, sideways), ray.normal), ray.axis
    return aim_at(end, surfaces, (in_frame(frame[0], axes), in_frame(frame[1], axes), in_frame(frame[2], axes)))


@lean_helper
def _place_medium(beam: Any, build: Any, end: Any, aim: Aim) -> None:
    """Fill in how the grid lies on the medium, and how the rays cross the crystal."""
    arriving = aim.frame[2]
    sines, cosine = -complex(arriving[0], arriving[1]), arriving[2]
    # The exact step to a bare thin lens, and the paraxial one back, leave a walk-off and a gap. Along the beam that
    # step is f / cos θ, and the way back is f in the sagittal plane and f cos² θ in the tangential plane.
    focal_length = end.bare_focal_length
    center = aim.center + sines * (focal_length * (1 / cosine - 1))
    beam.gap = 2 * (build.z / cosine + focal_length * (1 / cosine - (1 + cosine**2) / 2))
    beam.center = center + sines * (build.z / cosine) - complex(build.x, build.y)
    beam.along_x, beam.along_y, beam.near_tangential = aim.along_x, aim.along_y, aim.tangential

    crystal = Crystal(build.radius, build.length, build.index, math.inf, 0.0, 1.0, 1.0)
    crossing = crossing_of(crystal, sines.real, sines.imag)
    beam.back, beam.front = complex(crossing.back[0], crossing.back[1]), complex(crossing.front[0], crossing.front[1])
    beam.walk = beam.front - beam.back
    beam.radius, beam.length, beam.inner_cosine = build.radius, build.length, crossing.inner_cosine
    # Behind a train the grid is foreshortened as in the room, and the beam as at the pupil.
    beam.obliquity = 1 / (math.hypot(1, aim.tangent) * crossing.inner_cosine)


@lean_helper
def _ray_matrix(near: Any, room: float, far: Any) -> Matrix:
    """From the transmitter's pupil to the receiver's, whose train the light meets backwards."""
    a, b = near.a + room * near.c, near.b + room * near.d
    return far.d * a + far.b * near.c, far.d * b + far.b * near.d, far.c * b + far.a * near.d


@lean_helper
def _scan(beam: Any, end: Any, surfaces: Array, aim: Aim, matrix: Matrix, edge_height: float) -> None:
    """Trace the receiver in the tangential and the sagittal plane, and note by how much each ray misses.

    The round trip's path is W + D X² / B - X (x + x′) / B for the heights x and x′ on the medium. So a ray returns if
    |B dW/dX + 2 D X| is under the medium's diameter. An edge is a second source, whose rays come to X as if they had
    left the medium at (its height - edge_far X) / edge_near.
    """
    radius, beam.heights = max(beam.box.real, beam.box.imag), 0
    before = (0.0, 0.0)
    for index in range(HEIGHTS):
        if height(beam, index - 1) >= beam.farthest_rim:
            break
        distance = min(height(beam, index), beam.farthest_rim)
        least, most, misses = math.inf, 0.0, (0.0, 0.0)
        for plane in range(2):
            point = distance * aim.tangential * (1j if plane else 1 + 0j)
            one, other = trace(end, surfaces, aim, point), trace(end, surfaces, aim, -point)
            miss = before[plane]
            if min(one[2], other[2]) > LOST:
                miss = matrix[1] * (one[1] + other[1]) / (2 * distance) + 2 * matrix[2] * distance
                least = min(least, abs(miss) - 2 * radius, 0.0 if miss * before[plane] < 0 else math.inf)
                most = max(most, abs(miss))
                if edge_height:
                    by_the_edge = abs(beam.edge_near * miss + beam.edge_far * distance) - edge_height
                    least = min(least, by_the_edge / max(abs(beam.edge_near), 1e-6) - radius)
            misses = (misses[0], miss) if plane else (miss, 0.0)
        if math.isinf(least):
            beam.farthest_rim = height(beam, index - 1)
            break
        beam.least_miss[index], beam.most_miss[index], beam.heights, before = least, most, index + 1, misses


@lean_helper
def _core_radius(beam: Any) -> float:
    """The radius on the receiver of the beam itself, without any ring that spherical aberration returns.

    That is where the scan first misses, or where it would have if the miss had kept its paraxial slope.
    """
    diameter = 2 * max(beam.box.real, beam.box.imag)
    core = min(height(beam, 0) * diameter / max(beam.least_miss[0] + diameter, 1e-12), beam.farthest_rim)
    for index in range(beam.heights):
        if beam.least_miss[index] > 0:
            return min(core, height(beam, index))
    return core


@lean_helper
def _clear_of_stops(beam: Any, stops: Array, aim: Aim, b: float, a: float, own: float, other: float) -> float:
    """The least share of a train's light that its stops leave: see below.

    Rays join the radius ``own`` on this end's pupil to the radius ``other`` on the other's, and ``a`` and ``b`` are of
    the matrix from here to there. Returns the least room beside those rays, in Fresnel lengths.
    """
    sine, room = math.hypot(aim.frame[2][0], aim.frame[2][1]), math.inf
    for index in range(len(stops)):
        stop = stops[index]
        by_own, by_other = abs(stop.a - stop.b * a / b), abs(stop.b / b)
        clear_radius = stop.radius - abs(stop.b) * sine - abs(stop.a * aim.center)
        fresnel = math.sqrt(by_own * by_other * abs(beam.fresnel_square))
        room = min(room, (clear_radius - by_own * own - by_other * other) / (fresnel + 1e-12))
        by_receiver = by_other if own == max(beam.box.real, beam.box.imag) else by_own
        beam.captured_radius = min(beam.captured_radius, clear_radius / (by_receiver + 1e-12))
    return room


@lean_helper
def _fit(terms: Array, beam: Any, end: Any, surfaces: Array, aim: Aim, half_axes: complex, paths: Array) -> complex:
    """Fit W, on a smaller region if rays are lost or W is not smooth. Returns its half axes, or 0 if none serves."""
    for _ in range(_FIT_TRIES):
        if fit_path(terms, end, surfaces, aim, half_axes, paths) < _ALLOWED_MISFIT * beam.wavelength:
            return half_axes
        half_axes *= _SHRINKING
    return 0j


@lean_helper
def _add_crossing(terms: Array, beam: Any, aim: Aim, half_axes: complex, chirp: float, train_power: float) -> None:
    """Add the chirp of both crossings to W, and turn it into cycles.

    A train's lenses act in planes square to the axis. Across an oblique beam they are stronger by 1 / cos² θ.
    """
    add_square(terms, half_axes, chirp, 1 + 0j, 1j)
    tangential = aim.tangential
    add_square(terms, half_axes, train_power * aim.tangent**2, complex(tangential.real), complex(tangential.imag))
    for term in range(TERMS):
        terms[term] /= beam.wavelength


@lean_helper
def _near_miss(beam: Any, end: Any, surfaces: Array, aim: Aim, matrix: Matrix, thermal_power: float) -> float:
    """As in ``_scan``, but for the transmitter, on the medium's outline."""
    most = 0.0
    for plane in range(2):
        bearing = aim.tangential * (1j if plane else 1 + 0j)
        distance = min(to_the_medium_rim(beam, bearing), to_the_medium_rim(beam, -bearing), beam.near_rims[plane])
        distance = min(distance, beam.near_rims[plane + 2])
        rise = trace(end, surfaces, aim, distance * bearing)[1] + trace(end, surfaces, aim, -distance * bearing)[1]
        rise -= 4 * thermal_power * abs(pupil_point(aim, distance * bearing)) ** 2
        most = max(most, abs(matrix[1] * rise / (2 * distance) + 2 * matrix[0] * distance))
    return most


@lean_helper
def _loss_error(beam: Any, far: Any, near_aim: Aim, far_aim: Aim, core: float) -> float:
    """From the changes in the Fresnel number that the model ignores, each as a share of it."""
    distance = abs(beam.fresnel_square) / beam.wavelength
    fresnel, radius = math.sqrt(abs(beam.fresnel_square)), max(beam.box.real, beam.box.imag)
    # The medium is moved to the pupil, a tilted one is nearer at one side, and a thin lens's way back is astigmatic.
    lengths = abs(beam.gap) / 4 + radius * near_aim.tangent / 4 + far.bare_focal_length * far_aim.tangent**2 / 2
    waist = min(beam.far_rims[0], beam.far_rims[2], beam.far_rims[1], beam.far_rims[3])
    lit = min(max(2 - (waist - core) / fresnel, 0.0), 1.0)  # how far the receiver's rim is in the beam
    # That rim is moved to the pupil too. If it meets its own flipped image, the two act as one slightly smaller rim.
    lens_fresnel = math.sqrt(2 * beam.wavelength * far.focal_length)
    apart = abs(beam.far_rims[0] - beam.far_rims[2]) / lens_fresnel
    double_edge = lens_fresnel / (2 * math.pi * waist) / (1 + apart)
    return _LOSS_SLOPE * ((lengths + lit * far.focal_length / 4) / distance + lit * double_edge)


@lean_helper
def _describe(
    beam: Any, hardware: Hardware, which: int, way: Any, path: Any, ray: ChiefRay, sideways: Vector, paths: Array
) -> int:
    """Fill in the record of a beam that is within both fields of view, and return its verdict."""
    build, near, far = hardware.builds[which], hardware.near.numbers[which], hardware.far.numbers[which]
    near_surfaces, far_surfaces = hardware.near.surfaces[which], hardware.far.surfaces[which]
    frame = beam_frame(ray.direction)
    near_aim = _aim_transmitter(near, near_surfaces, frame)
    far_aim = _aim_receiver(far, far_surfaces, frame, ray, sideways)
    beam.level, beam.path_length, beam.wavelength, beam.inner_cosine = (
        DARK,
        length_of(ray.position),
        build.wavelength,
        1,
    )
    if not (near_aim.is_lit and far_aim.is_lit):
        return CLEAR
    _place_medium(beam, build, near, near_aim)
    if max(abs(beam.center + beam.back), abs(beam.center + beam.front)) >= beam.radius:
        return CLEAR

    # The span runs on to a bare receiver's thin lens, from which the light goes back to the pupil.
    room = ray.length - far.bare_focal_length * (1 + 1 / (1 + far_aim.tangent**2)) / 2
    matrix = _ray_matrix(near, room, far)
    beam.level, beam.fresnel_square = UNSERVED, build.wavelength * matrix[1]
    beam.near_fresnel = math.sqrt(build.wavelength * near.focal_length)
    beam.near_reflection = near.whole_reflection
    beam.to_coupler = near.train_transmission * far.train_transmission * far.to_the_mirror
    beam.to_medium = near.train_transmission * far.train_transmission * far.whole_reflection / far.to_the_mirror

    find_rims(beam.near_rims, near, near_surfaces, near_aim, build.radius + 2 * _GUARD * beam.near_fresnel)
    find_rims(beam.far_rims, far, far_surfaces, far_aim, 2 * far.radius)
    beam.farthest_rim = max(min(beam.far_rims[0], beam.far_rims[2]), min(beam.far_rims[1], beam.far_rims[3]))
    find_box(beam)
    _scan(beam, far, far_surfaces, far_aim, matrix, 0.0)
    radius, core = max(beam.box.real, beam.box.imag), _core_radius(beam)

    # The beam's axis joins the two chief rays. In the room, the rays between the two pupils are within this radius.
    start = in_frame((beam.center.real + build.x, beam.center.imag + build.y, build.z), frame)
    beam_radius = max(abs(near.a - near.b * matrix[0] / matrix[1]) * radius + abs(near.b / matrix[1]) * core, 0.0)
    beam_radius = max(beam_radius, abs(far.a - far.b * matrix[2] / matrix[1]) * core + abs(far.b / matrix[1]) * radius)
    verdict = shadow_verdict(beam, way, path, ray, beam_radius, (near.a * complex(start[0], start[1]), 1 + 0j))
    if verdict != CLEAR:
        return verdict
    if beam.edges == ONE_EDGE:
        x_axis = cmath.rect(1.0, beam.edge_bearing - math.pi / 2)  # so that the y axis points at the edge
        near_aim, far_aim = turned(near_aim, x_axis), turned(far_aim, x_axis)
        _place_medium(beam, build, near, near_aim)
        find_box(beam)
        depth = min(beam.edge_depth * ray.length, room)
        beam.edge_far = (near.b + depth * near.d) / matrix[1]
        beam.edge_near = (far.b + (room - depth) * far.d) / matrix[1]
        fresnel = math.sqrt(abs(beam.edge_near * beam.edge_far * beam.fresnel_square))
        if beam.edge_clearance < beam_radius + _LIT_EDGE * fresnel:
            _scan(beam, far, far_surfaces, far_aim, matrix, abs(beam.edge_clearance) + fresnel)
    beam.far_tangential, beam.captured_radius = far_aim.tangential, 1e3
    beam.loss_error = _loss_error(beam, far, near_aim, far_aim, core)

    lit_radius = core + math.sqrt(abs(beam.fresnel_square)) / 2
    radius = max(beam.box.real, beam.box.imag)
    near_room = _clear_of_stops(beam, hardware.near.stops[which], near_aim, matrix[1], matrix[0], radius, lit_radius)
    far_room = _clear_of_stops(beam, hardware.far.stops[which], far_aim, matrix[1], matrix[2], lit_radius, radius)
    beam.near_miss = _near_miss(beam, near, near_surfaces, near_aim, matrix, build.thermal_power)
    level = 0
    while level < UNSERVED and resolved_radius(beam, level) < core:
        level += 1
    if level >= UNSERVED - 1 or not min(near_room, far_room) > _GUARD or not beam.heights:
        return CLEAR

    ahead = min(level + _LEVELS_AHEAD, len(HALF_SIZES) - 1)
    support = window_of(beam, resolved_radius(beam, ahead), math.inf).support
    beam.near_scale = _fit(beam.near_phase, beam, near, near_surfaces, near_aim, _NEAR_FIT * beam.box, paths)
    far_scale = _fit(beam.far_phase, beam, far, far_surfaces, far_aim, complex(support, support), paths)
    beam.far_scale = far_scale.real
    if not beam.near_scale or beam.far_scale < min(support, lit_radius):
        return CLEAR
    add_square(beam.near_phase, beam.near_scale, -build.thermal_power, near_aim.along_x, near_aim.along_y)
    near_power, far_power = near.c * (far.b + room * far.d), far.c * (near.b + room * near.d)
    _add_crossing(beam.near_phase, beam, near_aim, beam.near_scale, matrix[0] / matrix[1], near_power / matrix[1])
    _add_crossing(beam.far_phase, beam, far_aim, far_scale, matrix[2] / matrix[1], far_power / matrix[1])
    beam.level = level
    return CLEAR


@lean_kernel
def describe_poses(
    start: int, stop: int, out: Array, beams: Array, poses: Any, hardware: Hardware, way: Any, paths: Array
) -> None:
    """out = the verdict of each of the ``Poses`` on a ``Way``. Where it is CLEAR, ``beams`` is filled."""
    for row in range(start, stop):
        which = poses.build[row]
        build, near, far = hardware.builds[which], hardware.near.numbers[which], hardware.far.numbers[which]
        mirror = way.path
        path = PathGeometry(
            _gate(near),
            _gate(far),
            mirror.normal,
            mirror.height,
            mirror.reflectance,
            build.wavelength,
            mirror.pivot,
            mirror.steering,
        )
        ray, out[row] = ray_to_pose(way, path, poses, row, build.optics_length)
        if out[row] == CLEAR:
            sideways = in_frame(vector(poses.sideways[row], 0), way.axes)
            out[row] = _describe(beams[row], hardware, which, way, path, ray, sideways, paths)
