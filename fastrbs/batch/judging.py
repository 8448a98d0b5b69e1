"""The path geometry compiled for many poses: each one's verdict, and the pose invariants that fix its gamma."""

import math
from typing import Any

from fastrbs.arrays import Array
from fastrbs.batch.edges import describe_edge, stray_share
from fastrbs.batch.records import NO_EDGE, ONE_EDGE, OTHER_EDGES
from fastrbs.geometry.chief_ray import (
    BLOCKED,
    CLEAR,
    MISSES_MIRROR,
    UNCLEAR,
    ChiefRay,
    PathGeometry,
    ray_verdict,
    trace_chief_ray,
)
from fastrbs.geometry.shadows import (
    NON_CLIPPING,
    RIM_ALLOWANCE,
    THE_REFLECTOR,
    beam_frame,
    covers_and_clips,
    legs_beyond,
    legs_of,
    shape_from,
    silhouette_beyond,
    silhouette_of,
    stray_radius,
)
from fastrbs.geometry.vectors import (
    FORWARD,
    cross,
    direction_of,
    in_frame,
    inner,
    length_of,
    plus,
    times,
    vector,
)
from fastrbs.kernels.runtime.jit import lean_helper, lean_kernel

Across = tuple[complex, complex]

_ALONG = 1e-12  # the sine of an angle that counts as zero
# In radii of the beam: the width of an end's stray light as it leaves, and its growth over the path. They were tuned
# against ``lase``, on balls and rods beside a small link.
_STRAY_WIDTH, _STRAY_GROWTH = 0.15, 0.6


@lean_helper
def shadow_verdict(
    beam: Any,
    way: Any,
    path: PathGeometry,
    ray: ChiefRay,
    beam_radius: float,
    across: Across,
    clipping: float,
    smooth: float,
) -> int:
    """The verdict of the first silhouette that covers the beam. If none does, CLEAR, and the beam has its edges.

    clipping: the Fresnel lengths beyond the beam within which an edge counts. smooth: as in ``describe_edge``.
    """
    verdict, covered_at = CLEAR, math.inf
    shapes, absorbers = way.shapes, way.absorbers
    legs, count = legs_of(path, ray)
    lines, line_count = legs_beyond(path, ray)
    farthest = stray_radius(beam_radius, ray.length, path.wavelength)
    for row in range(len(shapes)):
        for leg in range(count):
            silhouette = silhouette_of(shape_from(shapes[row]), legs[leg], ray)
            covers, clips = covers_and_clips(silhouette, beam_radius, ray.length, path.wavelength)
            absorbs, depth = 0 <= silhouette.obstacle < absorbers, min(max(silhouette.depth / ray.length, 0.0), 1.0)
            fresnel = math.sqrt(path.wavelength * ray.length * depth * (1 - depth))
            reach = RIM_ALLOWANCE * beam_radius + clipping * fresnel
            if covers and silhouette.depth < covered_at:
                verdict = MISSES_MIRROR if silhouette.obstacle == THE_REFLECTOR else BLOCKED + silhouette.obstacle
                covered_at = silhouette.depth
            elif clips and silhouette.clearance < reach:
                held = beam.edges == NO_EDGE and describe_edge(
                    beam, silhouette, ray.length, *across, reach, beam_radius, smooth
                )
                beam.edges, beam.edge_absorbs = ONE_EDGE if held else OTHER_EDGES, absorbs
            if absorbs and silhouette.clearance < farthest:
                beam.near_stray += stray_share(silhouette, beam_radius * (_STRAY_WIDTH + _STRAY_GROWTH * depth))
                beam.far_stray += stray_share(silhouette, beam_radius * (_STRAY_WIDTH + _STRAY_GROWTH * (1 - depth)))
                beam.is_exposed = True
        # Light that misses an end or the mirror goes straight on, and spreads in proportion to its way.
        for line in range(line_count if 0 <= shapes[row, 1] < absorbers else 0):
            silhouette = silhouette_beyond(shape_from(shapes[row]), lines[line], ray)
            if silhouette.clearance < farthest * (1 + abs(silhouette.depth) / ray.length):
                beam.is_exposed = True
    return verdict


@lean_helper
def _pose_invariants(beam: Any, path: PathGeometry, ray: ChiefRay) -> Across:
    """Fill in a pose's invariants. Returns where the tables' axis starts, and their x direction, in the beam's frame.

    The relative azimuth is the angle between the ends' axes as seen along the beam; 0 if either lies along it.
    """
    # A bare transmitter flips the light about the point f (tan θ - sin θ) from the medium's centre. The tables' axis
    # joins the two centres of flipping, about which even and odd fields hardly mix.
    direction = ray.direction
    walk_off = times((direction[0], direction[1], 0.0), path.near.bare_focal_length * (1 / direction[2] - 1))
    span = plus(ray.span, -1.0, walk_off)
    between = plus(span, path.near.pupil_depth + path.far.pupil_depth, direction)
    line = times(between, math.copysign(1 / length_of(between), inner(between, direction)))

    near_side, far_side = cross(line, FORWARD), cross(line, ray.axis)
    near_sine, far_sine = length_of(near_side), length_of(far_side)
    beam.inner_cosine = 1.0
    beam.vergence, beam.path_length = 1 / length_of(span), length_of(ray.position)
    beam.near_sine, beam.far_sine = near_sine, far_sine
    beam.azimuth_cosine, beam.azimuth_sine = 1.0, 0.0
    if min(near_sine, far_sine) > _ALONG:
        beam.azimuth_cosine = inner(near_side, far_side) / (near_sine * far_sine)
        beam.azimuth_sine = inner(cross(near_side, far_side), line) / (near_sine * far_sine)

    # The x axis points the way in which the beam leans from the transmitter's axis, or else from the receiver's.
    side = near_side if near_sine > _ALONG else far_side if far_sine > _ALONG else (0.0, -1.0, 0.0)
    x, frame = direction_of(cross(line, side)), beam_frame(ray.span)
    beam.heading = math.atan2(x[1], x[0])
    start, x = in_frame(walk_off, frame), in_frame(x, frame)
    return complex(start[0], start[1]), complex(x[0], x[1])


@lean_helper
def ray_to_pose(way: Any, path: PathGeometry, poses: Any, row: int, shortest: float) -> tuple[ChiefRay, int]:
    """The chief ray of one of the ``Poses`` on a ``Way``, and its verdict if there were no obstacles."""
    position = in_frame(plus(vector(poses.position[row], 0), -1.0, way.origin), way.axes)
    ray = trace_chief_ray(path, position, in_frame(vector(poses.axis[row], 0), way.axes))
    valid = shortest < length_of(ray.position) < math.inf and length_of(ray.axis) > 0.5
    return ray, ray_verdict(path, ray) if valid else UNCLEAR


@lean_kernel
def judge_poses(start: int, stop: int, out: Array, beams: Array, poses: Any, way: Any) -> None:
    """out = the verdict of each of the ``Poses`` on a ``Way``. Where that is CLEAR, its BEAM record is filled."""
    for row in range(start, stop):
        ray, out[row] = ray_to_pose(way, way.path, poses, row, way.shortest)
        if out[row] == CLEAR:
            across = _pose_invariants(beams[row], way.path, ray)
            out[row] = shadow_verdict(beams[row], way, way.path, ray, way.beam_radius, across, NON_CLIPPING, math.inf)
