"""The warning for a position that was probably given in millimetres or centimetres."""

import math

from fastrbs import checks
from fastrbs.errors import FastrbsWarning, warn
from fastrbs.optics.geometry.trains import trains_of
from fastrbs.optics.retroreflectors import model_of
from fastrbs.scene.link import Link, path_length
from fastrbs.scene.pose import FAR

# Two apertures pass at most π² N² of the power between them, where N = a₁a₂ / λL is their Fresnel number. Gamma, the
# amplitude after two such passes, has the same bound, which is 0.1 here.
_LEAST_FRESNEL_NUMBER = 0.1


def is_out_of_reach(link: Link) -> bool:
    """Whether the receiver is further away than any room is long, and too far for these apertures to catch a beam."""
    length = path_length(link)
    if length < FAR or any(map(checks.is_meant, link.pose.position)):
        return False
    ends = zip(trains_of(link), (link.transmitter, link.receiver), strict=True)
    radii = [train.stops[-1].radius if train.stops else model_of(eye).aperture_radius for train, eye in ends]
    return math.prod(radii) / (link.wavelength * length) < _LEAST_FRESNEL_NUMBER


def warn_if_out_of_reach(cavity: object) -> None:
    """Warn if a link's pose looks as if it were not in metres."""
    if isinstance(cavity, Link) and is_out_of_reach(cavity):
        warn(
            f"the receiver is {path_length(cavity):.4g} m from the transmitter, too far for these apertures to return "
            "a beam. Positions are in metres: multiply millimetres by mm, or if you mean them, wrap the values in "
            "exactly(). Both are in fastrbs.units",
            FastrbsWarning,
        )
