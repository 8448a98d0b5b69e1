"""The checks for functions that need a gain medium, or a room."""

from typing import Any

from fastrbs import checks
from fastrbs.scene.link import Cavity, Link, Resonator


def require_laser(link: Any, room: object = None) -> Cavity:
    """A link, or a resonator that has a gain medium and is not put in a ``room``."""
    if not isinstance(link, Resonator) or room is not None:
        return require_link(link)
    if link.gain is None:
        raise TypeError(
            "link is a Resonator with no gain medium; give it one, as in Resonator(mirrors, length, "
            "gain=GainMedium(1 * mm)), or use solve for the passive cavity"
        )
    return link


def require_link(link: Any) -> Link:
    """The link. Anything else is refused, with a remedy."""
    if isinstance(link, Resonator):
        raise TypeError("link must be a Link, not a Resonator, which has no pose and no room; leave the room out")
    if isinstance(link, list | tuple):
        raise TypeError("link must be a Link, not a list; for several receivers of one transmitter, use lase_together")
    if isinstance(link, dict):
        raise TypeError("link must be a Link, not a dict; for a set-up from from_json, write lase(**set_up)")
    return checks.instance("link", link, Link)
