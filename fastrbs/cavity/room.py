"""A room with several reflectors and obstacles, and the best way through it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from fastrbs import checks
from fastrbs.cavity.mode import Mode
from fastrbs.cavity.options import Options
from fastrbs.cavity.solver import Notice, announced, dark_mode, find_modes
from fastrbs.scene.link import Link, faces
from fastrbs.scene.scenery import Obstacle, Reflector, clean_obstacles


@dataclass(frozen=True)
class Room:
    """Mirrors that a beam may bounce off once, and obstacles. A mirror blocks the beams that it does not reflect.

    reflectors: a dict from names to ``Reflector``s, or a list, whose items are named "reflector 0" and so on.
    obstacles: as in a ``Link``.
    """

    reflectors: Mapping[str, Reflector] | Sequence[Reflector] = ()
    obstacles: Sequence[Obstacle] = ()

    def __post_init__(self) -> None:
        checks.fields(self, reflectors=_named_reflectors, obstacles=clean_obstacles)

    def solve(self, link: Link, **options: Any) -> Mode:
        """The mode of the direct or once-reflected path with the highest gamma; ``options`` are those of ``solve``.

        ``mode.path`` names the path, and ``mode.cavity`` is the link along it.
        """
        mode, notices = best_path(self, link, Options(**options))
        return announced([mode], notices)[0]


def _named_reflectors(name: str, value: Any) -> dict[str, Reflector]:
    if not isinstance(value, Mapping):
        value = {f"reflector {index}": item for index, item in enumerate(checks.sequence(name, value))}
    for key, reflector in value.items():
        if not isinstance(key, str) or key in ("", "direct", "none"):
            raise ValueError(f"{name} needs names that are strings, other than 'direct' and 'none', not {key!r}")
        checks.instance(f"{name}[{key!r}]", reflector, Reflector)
    return dict(value)


def reflectors_of(room: Room) -> dict[str, Reflector]:
    """The room's reflectors, by name."""
    assert isinstance(room.reflectors, dict)
    return room.reflectors


def check_link(link: Link) -> None:
    """Refuse a link that has chosen its path already."""
    if checks.instance("link", link, Link).reflector is not None:
        raise ValueError("link has a reflector of its own; move it to the room's reflectors")


def best_path(room: Room, link: Link, options: Options) -> tuple[Mode, list[Notice]]:
    """The best mode, and the warnings of every path that was solved: a loser's error may have changed the choice."""
    check_link(link)
    best, notices, reflectors = dark_mode(link, "none"), [], reflectors_of(room)
    for name, reflector in [("direct", None), *reflectors.items()]:
        if reflector is not None and (reflector.reflectance <= best.gamma or not faces(reflector, link.pose)):
            continue
        others = [other for key, other in reflectors.items() if key != name]
        candidate = replace(link, reflector=reflector, obstacles=[*link.obstacles, *room.obstacles, *others])
        (mode,), more = find_modes(candidate, options, 1)
        notices += [(f"on the path {name!r}, {message}", category) for message, category in more]
        if mode.gamma > best.gamma:
            best = replace(mode, path=name)
    return best, notices
