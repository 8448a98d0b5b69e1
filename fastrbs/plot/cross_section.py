"""``retroreflector``: a cross-section of a retroreflector with its rays."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from fastrbs import checks
from fastrbs.arrays import Array
from fastrbs.kernels.rays import chief_ray, ray_points
from fastrbs.optics.retroreflectors import model_of
from fastrbs.optics.traced import prescription_of
from fastrbs.plot.axes import given_or_new
from fastrbs.scene.link import Link, medium_position
from fastrbs.scene.parts import CatsEye
from fastrbs.scene.retroreflector import AnyRetroreflector, Retroreflector
from fastrbs.units import mm

_RAYS = 5  # in each beam
_VIEW_SHARES = (0.0, 0.4, 0.8)  # of the field of view, for the default beams
_BEAM_SHARE = 0.2  # of the clear radius: the default beams' radius
_LEAD = 0.25  # of the drawing's length, over which a ray is drawn before it meets anything
_OUTLINE = np.linspace(-1, 1, 81)


def retroreflector(
    eye: AnyRetroreflector | Link,
    angles: float | Sequence[float] | Array | None = None,
    *,
    beam_radius: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A cross-section of a ``Retroreflector`` or a ``CatsEye``, with rays from the room to the mirror.

    eye: or a ``Link``, for its transmitter with the gain medium. The section is the plane of the end's own x and z.
        A ``Retroreflector`` alone has its tilts drawn as a receiver's.
    angles: the beams' angles to the axis, in radians; by default three across the field of view.
    beam_radius: of each beam about its chief ray, in metres; by default a fifth of the clear radius.

    A ray that misses a surface or is totally reflected is dotted, and ends on the last surface that it passed.
    """
    checks.instance("eye", eye, Retroreflector, CatsEye, Link)
    link, eye = (eye, eye.transmitter) if isinstance(eye, Link) else (None, eye)
    model = model_of(eye)
    if angles is None:
        view = math.degrees(math.asin(model.view_within(math.inf if link is None else link.gain.radius)))
        angles = np.radians(np.round(view * np.array(_VIEW_SHARES), 1))
    angles = checks.angles("angles", angles).ravel()
    if (np.cos(angles) < 1e-3).any():
        raise ValueError("angles must be under 90° from the axis; they are in radians, so write 5 * deg")
    radius = _BEAM_SHARE * model.aperture_radius if beam_radius is None else checks.size("beam_radius", beam_radius)
    ax = given_or_new(ax)
    surfaces = prescription_of(eye, transmitter=link is not None) if isinstance(eye, Retroreflector) else np.empty(0)
    pupil, length = _draw_thin_lens(ax, eye) if isinstance(eye, CatsEye) else _draw_surfaces(ax, eye, surfaces)
    if link is not None:
        _draw_medium(ax, link, pupil)

    for index, angle in enumerate(angles.tolist()):
        for number, height in enumerate(radius * np.linspace(-1, 1, _RAYS)):
            points, arrives = _ray(eye, surfaces, angle, height)
            back = _LEAD * length + max(points[1, 0] if len(points) > 1 else 0.0, 0.0) / math.cos(angle)
            start = points[min(1, len(points) - 1)] - back * np.array([math.cos(angle), math.sin(angle)])
            lead = [start] if link is None else _through_medium(link, points[0], angle, _LEAD * length)
            z, x = np.vstack([*lead, points[1:] if len(points) > 1 else points]).T
            label = f"{math.degrees(angle):.3g}°" if number == _RAYS // 2 else None
            ax.plot((z + pupil) / mm, x / mm, "-" if arrives else ":", color=f"C{index}", linewidth=0.8, label=label)
    ax.plot(pupil / mm, 0, "k+", markersize=9, label="pupil")
    ax.axhline(0, color="0.6", linewidth=0.5, linestyle="-.", zorder=0)
    ax.set(xlabel="along the axis (mm)", ylabel="height (mm)")
    ax.set_aspect("equal", adjustable="datalim")
    ax.legend(fontsize="small", loc="upper left")
    return ax


def _draw_surfaces(ax: Axes, eye: Retroreflector, records: Array) -> tuple[float, float]:
    """Returns the pupil's place and the drawing's length, in metres."""
    outlines = []
    for record, surface in zip(records, eye.surfaces, strict=True):
        own = surface.sag(surface.radius * _OUTLINE) + 1j * surface.radius * _OUTLINE  # z + ix
        placed = complex(eye.pupil + record["z"], record["x"]) + own * complex(record["axis_z"], record["axis_x"])
        outlines.append(np.array([placed.real, placed.imag]) / mm)
    for surface, front, back in zip(eye.surfaces, outlines, outlines[1:], strict=False):
        if surface.index > 1:  # denser glass is darker
            ax.fill(*np.hstack([front, back[:, ::-1]]), color="steelblue", alpha=min(0.3 * (surface.index - 1), 0.6))
        ax.plot(*front, color="0.2", linewidth=0.8)
    ax.plot(*outlines[-1], color="black", linewidth=2)
    return eye.pupil, eye.pupil + records[-1]["z"] - min(eye.pupil, 0.0)


def _faces(link: Link) -> tuple[float, float]:
    """The places of the medium's back face and of its front face, inwards from the pupil, in metres."""
    back = link.gain.length / (2 * link.gain.index) - medium_position(link)[2]
    return back, back - link.gain.length


def _draw_medium(ax: Axes, link: Link, pupil: float) -> None:
    z = (pupil + np.array(_faces(link))[[0, 1, 1, 0]]) / mm
    x = (medium_position(link)[0] + link.gain.radius * np.array([-1, -1, 1, 1])) / mm
    ax.fill(z, x, facecolor="mediumseagreen", edgecolor="darkgreen", alpha=0.6, label="gain medium")


def _through_medium(link: Link, passing: Array, angle: float, lead: float) -> Array:
    """Rows of (z, x) in the room, on the front face and on the back face, of a ray that then heads for a point."""
    (back, front), inside = _faces(link), math.asin(math.sin(angle) / link.gain.index)
    on_back = passing[1] + (back - passing[0]) * math.tan(angle)
    on_front = on_back - link.gain.length * math.tan(inside)
    in_the_room = front - lead * math.cos(angle), on_front - lead * math.sin(angle)
    return np.array([in_the_room, (front, on_front), (back, on_back)])


def _draw_thin_lens(ax: Axes, eye: CatsEye) -> tuple[float, float]:
    heights = np.array([-eye.radius, eye.radius]) / mm
    ax.plot([0, 0], heights, color="steelblue", linewidth=2)
    ax.plot([eye.mirror_distance / mm] * 2, heights, color="black", linewidth=2)
    return -eye.focal_length, eye.focal_length + eye.mirror_distance


def _ray(eye: AnyRetroreflector, surfaces: Array, angle: float, height: float) -> tuple[Array, bool]:
    """Rows of (z, x) from the pupil: beside the pupil, then on each surface. And whether it reaches the mirror."""
    sine, cosine = math.sin(angle), math.cos(angle)
    if isinstance(eye, CatsEye):  # a thin lens takes a direction cosine to a height on its focal plane
        on_lens, focus = height / cosine + eye.focal_length * sine, eye.focal_length * sine
        on_mirror = on_lens + (focus - on_lens) * eye.mirror_distance / eye.focal_length
        rows = [(0.0, on_lens), (eye.focal_length, on_lens), (eye.focal_length + eye.mirror_distance, on_mirror)]
        return np.array(rows if abs(on_lens) <= eye.radius else rows[:2]), abs(on_lens) <= eye.radius
    points = np.empty((len(eye.surfaces) + 1, 2))
    frame = (cosine, 0.0, -sine), (0.0, 1.0, 0.0), (sine, 0.0, cosine)
    t, s, _ = chief_ray(surfaces, frame)
    points[0] = -(t + height) * sine, (t + height) * cosine
    reached = ray_points(points[1:], surfaces, frame, t + height, s)
    return points[: reached + 1], reached == len(surfaces)
