"""The path geometry compiled for many poses: each one's verdict, and the pose invariants that fix its gamma."""

import math

from fastrbs.arrays import Array
from fastrbs.batch.tables.edges import describe_edge, stray_share
from fastrbs.batch.tables.trip import (
    AZIMUTH_COSINE,
    AZIMUTH_SINE,
    EDGE_ABSORBS,
    EDGES,
    FAR_SINE,
    FAR_STRAY,
    HEADING,
    NEAR_SINE,
    NEAR_STRAY,
    NO_EDGE,
    ONE_EDGE,
    OTHER_EDGES,
    PATH_LENGTH,
    VERGENCE,
)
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
    legs_of,
    shape_from,
    silhouette_of,
    stray_radius,
)
from fastrbs.geometry.vectors import (
    FORWARD,
    Frame,
    Vector,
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
def _shadow_verdict(
    pose: Array, path: PathGeometry, ray: ChiefRay, shapes: Array, beam_radius: float, absorbers: int, across: Across
) -> int:
    """The verdict of the first silhouette that covers the beam. If none does, CLEAR, and the pose has its edges."""
    verdict, covered_at = CLEAR, math.inf
    legs, count = legs_of(path, ray)
    for row in range(len(shapes)):
        for leg in range(count):
            silhouette = silhouette_of(shape_from(shapes[row]), legs[leg], ray)
            covers, clips = covers_and_clips(silhouette, beam_radius, ray.length, path.wavelength)
            absorbs, depth = 0 <= silhouette.obstacle < absorbers, min(max(silhouette.depth / ray.length, 0.0), 1.0)
            if covers and silhouette.depth < covered_at:
                verdict = MISSES_MIRROR if silhouette.obstacle == THE_REFLECTOR else BLOCKED + silhouette.obstacle
                covered_at = silhouette.depth
            elif clips:
                fresnel = math.sqrt(path.wavelength * ray.length * depth * (1 - depth))
                reach = RIM_ALLOWANCE * beam_radius + NON_CLIPPING * fresnel
                held = pose[EDGES] == NO_EDGE and describe_edge(
                    pose, silhouette, ray.length, *across, reach, beam_radius
                )
                pose[EDGES], pose[EDGE_ABSORBS] = ONE_EDGE if held else OTHER_EDGES, absorbs
            if absorbs and silhouette.clearance < stray_radius(beam_radius, ray.length, path.wavelength):
                pose[NEAR_STRAY] += stray_share(silhouette, beam_radius * (_STRAY_WIDTH + _STRAY_GROWTH * depth))
                pose[FAR_STRAY] += stray_share(silhouette, beam_radius * (_STRAY_WIDTH + _STRAY_GROWTH * (1 - depth)))
    return verdict


@lean_helper
def _pose_invariants(pose: Array, path: PathGeometry, ray: ChiefRay) -> Across:
    """Fill in a pose's invariants. Returns where the tables' axis starts, and their x direction, in the beam's frame.

    The relative azimuth is the angle between the ends' axes as seen along the beam; 0 if either lies along it.
    """
    # A bare transmitter flips the light about the point f (tan θ - sin θ) from the medium's centre. The tables' axis
    # joins the two centres of flipping, about which even and odd fields hardly mix.
    direction = ray.direction
    walk_off = times((direction[0], direction[1], 0.0), path.near.bare_focal_length * (1 / direction[2] - 1))
    span = plus(ray.span, -1.0, walk_off)
    between = plus(span, path.near.pupil_depth + path.far.pupil_depth, direction)
    beam = times(between, math.copysign(1 / length_of(between), inner(between, direction)))

    near_side, far_side = cross(beam, FORWARD), cross(beam, ray.axis)
    near_sine, far_sine = length_of(near_side), length_of(far_side)
    pose[VERGENCE], pose[PATH_LENGTH] = 1 / length_of(span), length_of(ray.position)
    pose[NEAR_SINE], pose[FAR_SINE] = near_sine, far_sine
    pose[AZIMUTH_COSINE], pose[AZIMUTH_SINE] = 1.0, 0.0
    if min(near_sine, far_sine) > _ALONG:
        pose[AZIMUTH_COSINE] = inner(near_side, far_side) / (near_sine * far_sine)
        pose[AZIMUTH_SINE] = inner(cross(near_side, far_side), beam) / (near_sine * far_sine)

    # The x axis points the way in which the beam leans from the transmitter's axis, or else from the receiver's.
    side = near_side if near_sine > _ALONG else far_side if far_sine > _ALONG else (0.0, -1.0, 0.0)
    x, frame = direction_of(cross(beam, side)), beam_frame(ray.span)
    pose[HEADING] = math.atan2(x[1], x[0])
    start, x = in_frame(walk_off, frame), in_frame(x, frame)
    return complex(start[0], start[1]), complex(x[0], x[1])


@lean_kernel
def judge_poses(
    start: int,
    stop: int,
    out: Array,
    invariants: Array,
    positions: Array,
    axes: Array,
    path: PathGeometry,
    mount: tuple[Vector, Frame],
    shapes: Array,
    beam_radius: float,
    shortest: float,
    absorbers: int,
) -> None:
    """out = each pose's verdict. Where that is CLEAR, its row of ``invariants`` is filled.

    The poses are in the room, where the transmitter has the position and the axes in ``mount``. A receiver must be
    further away than ``shortest``, to leave room for the lenses. The first ``absorbers`` obstacles are not mirrors.
    """
    origin, frame = mount
    for row in range(start, stop):
        position = in_frame(plus(vector(positions[row], 0), -1.0, origin), frame)
        ray = trace_chief_ray(path, position, in_frame(vector(axes[row], 0), frame))
        valid = shortest < length_of(ray.position) < math.inf and length_of(ray.axis) > 0.5
        out[row] = ray_verdict(path, ray) if valid else UNCLEAR
        if out[row] == CLEAR:
            across = _pose_invariants(invariants[row], path, ray)
            out[row] = _shadow_verdict(invariants[row], path, ray, shapes, beam_radius, absorbers, across)
