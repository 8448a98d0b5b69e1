"""How far many poses are off an end's axis, for the reasons of dark ones."""

from fastrbs.arrays import Array
from fastrbs.geometry.chief_ray import PathGeometry, off_axis_angle, trace_chief_ray
from fastrbs.geometry.vectors import Frame, Vector, in_frame, plus, vector
from fastrbs.kernels.runtime.jit import lean_kernel


@lean_kernel
def off_axis_angles(
    start: int,
    stop: int,
    out: Array,
    rows: Array,
    positions: Array,
    axes: Array,
    path: PathGeometry,
    mount: tuple[Vector, Frame],
    verdict: int,
) -> None:
    """out = the ``off_axis_angle`` of the poses in these ``rows``. The poses and the mount are in the room."""
    origin, frame = mount
    for index in range(start, stop):
        position = in_frame(plus(vector(positions[rows[index]], 0), -1.0, origin), frame)
        ray = trace_chief_ray(path, position, in_frame(vector(axes[rows[index]], 0), frame))
        out[index] = off_axis_angle(ray, verdict)
