"""From a pose and its build to the record of its beam: both ends' screens, the medium's outline and any edge."""

import cmath
import math
from typing import Any

from fastrbs.arrays import Array
from fastrbs.batch.grids.beams import DARK, HALF_SIZES, OVERHANG, UNSERVED
from fastrbs.batch.grids.ends import Aim, aim_at, find_rims, fit_phase, pupil_point, trace_pair, turned
from fastrbs.batch.grids.hardware import Hardware
from fastrbs.batch.grids.outline import find_box
from fastrbs.batch.grids.window import find_window
from fastrbs.batch.judging import ray_to_pose, shadow_verdict
from fastrbs.batch.records import ONE_EDGE
from fastrbs.geometry.chief_ray import CLEAR, ChiefRay, Gate, PathGeometry
from fastrbs.geometry.shadows import beam_frame
from fastrbs.geometry.vectors import Frame, Vector, cross, in_frame, length_of, reflected, vector
from fastrbs.kernels.crystal import Crystal, crossing_of
from fastrbs.kernels.runtime.jit import inlined_helper, lean_helper, lean_kernel

_GUARD = 2.5  # Fresnel lengths between the light and a rim that does not clip it
_LIT_EDGE = 2.0  # Fresnel lengths of an obstacle's edge, beyond the beam, that scatter light
_BEAM_MARGIN = 0.3  # Fresnel lengths beyond the last ray of the scan that returns, to where the beam is taken to end
# An edge that is more of its Fresnel lengths outside the beam stops only light that would not have returned. Where a
# rod's side meets its round end, its outline counts as one edge if the rod is so many times thicker than the beam.
_CLIPPING_EDGE, _SMOOTH_CAPSULE = 3.0, 10.0
_FIT_MARGIN = 1.15  # of the region from which light returns, over which an end's phase is fitted
_ALLOWED_MISFIT = 0.01  # waves
_LOSS_SLOPE = 3.0  # gamma changes by up to so many times gamma (1 - gamma) for a change of the Fresnel number's log
_NO_STOP = 1e3  # m


@inlined_helper
def _gate(end: Any) -> Gate:
    return Gate(
        end.length,
        end.pupil_depth,
        end.largest_sine,
        end.bare_focal_length,
        end.surface_distance,
        end.surface_curvature,
    )


@inlined_helper
def _at_the_transmitter(frame: Frame) -> Frame:
    """The transmitter's own z points into it, and the light arrives against the beam's direction."""
    (a, b, c), (d, e, f), (x, y, z) = frame
    return (a, b, -c), (d, e, -f), (-x, -y, z)


@inlined_helper
def _at_the_receiver(frame: Frame, ray: ChiefRay, sideways: Vector) -> Frame:
    """``sideways`` is the receiver's x axis. The image of its axes in a mirror is left-handed."""
    upwards = cross(reflected(ray.axis, ray.normal, 0.0), sideways)
    axes = reflected(sideways, ray.normal, 0.0), reflected(upwards, ray.normal, 0.0), ray.axis
    return in_frame(frame[0], axes), in_frame(frame[1], axes), in_frame(frame[2], axes)


@lean_helper
def _place_medium(beam: Any, build: Any, end: Any, aim: Aim) -> bool:
    """Fill in where the chief ray crosses the medium, and how. Returns whether it clears both faces."""
    arriving = aim.frame[2]
    sines, cosine = -complex(arriving[0], arriving[1]), arriving[2]
    # The exact step to a bare thin lens, and the paraxial one back, leave a walk-off and a gap. Along the beam that
    # step is f / cos θ, and the way back is f in the sagittal plane and f cos² θ in the tangential plane.
    focal_length = end.bare_focal_length
    center = aim.center + sines * (focal_length * (1 / cosine - 1))
    beam.gap = 2 * (build.z / cosine + focal_length * (1 / cosine - (1 + cosine**2) / 2))
    beam.center = center + sines * (build.z / cosine) - complex(build.x, build.y)

    crystal = Crystal(build.radius, build.length, build.index, math.inf, 0.0, 1.0, 1.0)
    crossing = crossing_of(crystal, sines.real, sines.imag)
    beam.back, beam.front = complex(crossing.back[0], crossing.back[1]), complex(crossing.front[0], crossing.front[1])
    beam.walk, beam.radius, beam.length = beam.front - beam.back, build.radius, build.length
    # Behind a train the grid is foreshortened as in the room, and not as at the pupil.
    beam.inner_cosine, beam.obliquity = crossing.inner_cosine, 1 / (math.hypot(1, aim.tangent) * crossing.inner_cosine)
    return max(abs(beam.center + beam.back), abs(beam.center + beam.front)) < beam.radius


@lean_helper
def _turn_grid(beam: Any, near: Aim, far: Aim, x_axis: complex) -> tuple[Aim, Aim]:
    """Give the grid this x axis, in its present coordinates, and fit its box to the medium's outline."""
    near, far = turned(near, x_axis), turned(far, x_axis)
    beam.along_x, beam.along_y = near.along_x, near.along_y
    beam.near_tangential, beam.far_tangential = near.tangential, far.tangential
    find_box(beam)
    return near, far


@lean_helper
def _join_ends(beam: Any, near: Any, far: Any, room: float) -> None:
    """Fill in the ray matrix from pupil to pupil, and the coatings. The light meets the receiver's train backwards."""
    a, b = near.a + room * near.c, near.b + room * near.d
    beam.near_a, beam.far_d = far.d * a + far.b * near.c, far.c * b + far.a * near.d
    beam.fresnel_square = beam.wavelength * (far.d * b + far.b * near.d)
    trains = near.train_transmission * far.train_transmission
    beam.near_reflection, beam.to_coupler = near.whole_reflection, trains * far.to_the_mirror
    beam.to_medium = trains * far.whole_reflection / far.to_the_mirror
    beam.near_fresnel = math.sqrt(beam.wavelength * near.focal_length)


@lean_helper
def _heights(beam: Any, a: float, b: float, is_near: bool) -> tuple[float, float]:
    """On a plane to which an end's pupil has the matrix (a, b), a ray's height per height on the two pupils."""
    by_other = b * beam.wavelength / beam.fresnel_square
    by_own = a - by_other * (beam.near_a if is_near else beam.far_d)
    return (abs(by_own), abs(by_other)) if is_near else (abs(by_other), abs(by_own))


@lean_helper
def _clears_stops(beam: Any, stops: Array, aim: Aim, is_near: bool) -> bool:
    """Whether the beam stays clear of a train's stops. They still limit the stray light that reaches the coupler."""
    sine, is_clear = math.hypot(aim.frame[2][0], aim.frame[2][1]), True
    radius, lit = max(beam.box.real, beam.box.imag), beam.useful + math.sqrt(abs(beam.fresnel_square)) / 2
    for index in range(len(stops)):
        stop = stops[index]
        by_medium, by_receiver = _heights(beam, stop.a, stop.b, is_near)
        clear_radius = stop.radius - abs(stop.b) * sine - abs(stop.a * aim.center)
        fresnel = math.sqrt(by_medium * by_receiver * abs(beam.fresnel_square))
        is_clear &= clear_radius - by_medium * radius - by_receiver * lit > _GUARD * fresnel
        beam.captured_radius = min(beam.captured_radius, clear_radius / (by_receiver + 1e-12))
    return is_clear


@lean_helper
def _first_level(beam: Any, end: Any, surfaces: Array, aim: Aim, thermal_power: float) -> int:
    """The coarsest grid on which no ray can be mistaken for another.

    A grid of the pitch p acts as a grating, which moves a ray on the receiver by λB / p. That must be more than the
    diameter of the part that returns light, plus the way by which the transmitter's own screen moves a ray.
    """
    radius, moved = max(beam.box.real, beam.box.imag), 0.0
    for plane in range(2):
        distance = beam.near_axes.imag / _FIT_MARGIN if plane else beam.near_axes.real / _FIT_MARGIN
        point = distance * aim.tangential * (1j if plane else 1 + 0j)
        rise = trace_pair(end, surfaces, aim, point)[1] - 2 * thermal_power * abs(pupil_point(aim, point)) ** 2
        moved = max(moved, abs(beam.fresnel_square / beam.wavelength * rise / distance + 2 * beam.near_a * distance))
    least_half_size = radius * (2 * beam.useful + moved) / abs(beam.fresnel_square) + 0.5 + OVERHANG
    level = 0
    while level < UNSERVED and not HALF_SIZES[level] >= least_half_size:
        level += 1
    return level


@lean_helper
def _loss_error(beam: Any, far: Any, near_tangent: float, far_tangent: float) -> float:
    """From the changes in the Fresnel number that the model ignores, each as a share of it."""
    distance, radius = abs(beam.fresnel_square) / beam.wavelength, max(beam.box.real, beam.box.imag)
    # The medium is moved to the pupil, a tilted one is nearer at one side, and a thin lens's way back is astigmatic.
    lengths = abs(beam.gap) / 4 + radius * near_tangent / 4 + far.bare_focal_length * far_tangent**2 / 2
    # The receiver's rim is moved to the pupil too. Where it meets its own flipped image, the two act as a smaller rim.
    waist = min(beam.far_rims[0], beam.far_rims[2], beam.far_rims[1], beam.far_rims[3])
    lens_fresnel = math.sqrt(2 * beam.wavelength * far.focal_length)
    apart = abs(beam.far_rims[0] - beam.far_rims[2]) / lens_fresnel
    by_the_rim = lens_fresnel / (2 * math.pi * waist) / (1 + apart) + far.focal_length / (32 * distance)
    # At v Fresnel lengths into a shadow, the amplitude has fallen from 1 / 2 to about 1 / (2 + 2πv).
    in_the_shadow = max(waist - beam.useful, 0.0) / math.sqrt(abs(beam.fresnel_square))
    return _LOSS_SLOPE * (lengths / distance + by_the_rim / (1 + math.pi * in_the_shadow) ** 2)


@inlined_helper
def _describe(
    beam: Any, hardware: Hardware, which: int, way: Any, path: Any, ray: ChiefRay, sideways: Vector, scratch: Array
) -> int:
    """Fill in the record of a beam that is within both fields of view, and return its verdict."""
    build, near, far = hardware.builds[which], hardware.near.numbers[which], hardware.far.numbers[which]
    near_surfaces, far_surfaces = hardware.near.surfaces[which], hardware.far.surfaces[which]
    beam.level, beam.path_length, beam.wavelength = DARK, length_of(ray.position), build.wavelength
    beam.inner_cosine, beam.captured_radius = 1.0, _NO_STOP

    # The chief rays.
    frame = beam_frame(ray.direction)
    near_aim = aim_at(near, near_surfaces, _at_the_transmitter(frame))
    far_aim = aim_at(far, far_surfaces, _at_the_receiver(frame, ray, sideways))
    if not (near_aim.clearance > 0 and far_aim.clearance > 0 and _place_medium(beam, build, near, near_aim)):
        return CLEAR
    # The span runs on to a bare receiver's thin lens, from which the light goes back to the pupil.
    room = ray.length - far.bare_focal_length * (1 + 1 / (1 + far_aim.tangent**2)) / 2
    _join_ends(beam, near, far, room)

    # The rims. The beam widens on its way from the receiver's pupil to its lens, so there they seem smaller.
    find_rims(beam.near_rims, near, near_surfaces, near_aim, build.radius + 2 * _GUARD * beam.near_fresnel, 1.0)
    widening = 1 + far.surface_distance * beam.far_d * beam.wavelength / beam.fresnel_square
    find_rims(beam.far_rims, far, far_surfaces, far_aim, 2 * far.radius, abs(widening))
    x_axis, beam.near_clearance = near_aim.tangential, max(near_aim.clearance, beam.near_fresnel)
    near_aim, far_aim = _turn_grid(beam, near_aim, far_aim, x_axis)
    radius = max(beam.box.real, beam.box.imag)
    beam.near_axes = _FIT_MARGIN * complex(max(beam.box.real, radius / 2), max(beam.box.imag, radius / 2))
    find_window(beam, far, far_surfaces, far_aim, 0.0)

    # The obstacles. The beam's axis joins the two chief rays, and its rays join the medium to the receiver's window.
    at_near, at_far = _heights(beam, near.a, near.b, True), _heights(beam, far.a, far.b, False)
    useful = min(beam.useful + _BEAM_MARGIN * math.sqrt(abs(beam.fresnel_square)), beam.support)
    beam_radius = max(at_near[0] * radius + at_near[1] * useful, at_far[0] * radius + at_far[1] * useful)
    start = in_frame((beam.center.real + build.x, beam.center.imag + build.y, build.z), frame)
    across = (near.a * complex(start[0], start[1]), x_axis)
    verdict = shadow_verdict(beam, way, path, ray, beam_radius, across, _CLIPPING_EDGE, _SMOOTH_CAPSULE)
    if verdict != CLEAR:
        return verdict
    if beam.edges == ONE_EDGE:  # the grid's y axis must point at it
        near_aim, far_aim = _turn_grid(beam, near_aim, far_aim, cmath.rect(1.0, beam.edge_bearing - math.pi / 2))
        depth, b = min(beam.edge_depth * ray.length, room), beam.fresnel_square / beam.wavelength
        beam.edge_near, beam.edge_far = (far.b + (room - depth) * far.d) / b, (near.b + depth * near.d) / b
        fresnel = math.sqrt(abs(beam.edge_near * beam.edge_far * beam.fresnel_square))
        if beam.edge_clearance < beam_radius + _LIT_EDGE * fresnel:
            find_window(beam, far, far_surfaces, far_aim, abs(beam.edge_clearance) + fresnel)

    # The screens. A train's lenses act in planes square to the axis, and so are stronger across an oblique beam.
    waist, tip = min(beam.far_rims[0], beam.far_rims[2]), min(beam.far_rims[1], beam.far_rims[3])
    beam.far_axes = complex(min(_FIT_MARGIN * waist, beam.support), min(_FIT_MARGIN * tip, beam.support))
    per_b = beam.wavelength / beam.fresnel_square
    near_rates = (beam.near_a * per_b, near.c * (far.b + room * far.d) * per_b, -build.thermal_power)
    far_rates = (beam.far_d * per_b, far.c * (near.b + room * near.d) * per_b, 0.0)
    misfit = max(
        fit_phase(beam.near_phase, near, near_surfaces, near_aim, beam.near_axes, near_rates, beam.wavelength, scratch),
        fit_phase(beam.far_phase, far, far_surfaces, far_aim, beam.far_axes, far_rates, beam.wavelength, scratch),
    )
    is_clear = _clears_stops(beam, hardware.near.stops[which], near_aim, True)
    is_clear &= _clears_stops(beam, hardware.far.stops[which], far_aim, False)
    is_served = is_clear and misfit < _ALLOWED_MISFIT and beam.support > 0
    beam.level = _first_level(beam, near, near_surfaces, near_aim, build.thermal_power) if is_served else UNSERVED
    beam.loss_error = _loss_error(beam, far, near_aim.tangent, far_aim.tangent)
    return CLEAR


@lean_kernel
def describe_poses(
    start: int, stop: int, out: Array, beams: Array, poses: Any, hardware: Hardware, way: Any, scratch: Array
) -> None:
    """out = the verdict of each of the ``Poses`` on a ``Way``. Where it is CLEAR, its GRID_BEAM record is filled."""
    for row in range(start, stop):
        which, mirror = poses.build[row], way.path
        build, near, far = hardware.builds[which], hardware.near.numbers[which], hardware.far.numbers[which]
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
            out[row] = _describe(beams[row], hardware, which, way, path, ray, sideways, scratch)
