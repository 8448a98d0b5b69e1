"""The check for functions that need a gain medium, and so take a ``Link`` but no ``Resonator``."""

from typing import Any

from fastrbs import checks
from fastrbs.scene.link import Link, Resonator


def require_link(link: Any, name: str = "link") -> Link:
    """The link. A resonator is refused, with the way to model it as a link."""
    if isinstance(link, Resonator):
        raise TypeError(
            f"{name} must be a Link, not a Resonator, which has no gain medium and no pose. An ideal cat's eye acts as "
            "a mirror at its pupil. So for each mirror of radius a and curvature radius R, take "
            "CatsEye(2 * a, f, lens='ideal', defocus=f**2 / R), with a short focal length f. Then use "
            "Link(eye1, eye2, GainMedium(a1), Pose(z=length), wavelength, receiver_optics=[Aperture(a2)])"
        )
    if isinstance(link, list | tuple):
        raise TypeError(
            f"{name} must be a Link, not a list; for several receivers of one transmitter, use lase_together"
        )
    if isinstance(link, dict):
        raise TypeError(f"{name} must be a Link, not a dict; for a set-up from from_json, write lase(**set_up)")
    return checks.instance(name, link, Link)
