"""A room with several transmitters, reflectors and obstacles, and the best way through it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, NamedTuple, cast

from fastrbs import checks
from fastrbs.cavity.distances import warn_if_out_of_reach
from fastrbs.cavity.mode import Mode
from fastrbs.cavity.options import Options
from fastrbs.cavity.solver import Notice, announced, dark_mode, find_modes
from fastrbs.optics.geometry.darkness import Cause, Darkness
from fastrbs.scene.indices import warn_of_indices
from fastrbs.scene.link import AnyCavity, Cavity, Link, faces
from fastrbs.scene.link_only import require_link
from fastrbs.scene.pose import Mount
from fastrbs.scene.roll import from_mount
from fastrbs.scene.scenery import Obstacle, Reflector, clean_obstacles, obstacle_names

# If every path is dark, the reason comes from the one that is nearest to working: the first of the highest rank.
TELLING_RANK = {Cause.STEERING: 3, Cause.BLOCKED: 2, Cause.RECEIVER_VIEW: 1}


@dataclass(frozen=True)
class Room:
    """Mirrors that a beam may bounce off once, and obstacles. A mirror blocks the beams that it does not reflect.

    A steered mirror rests at its ``normal`` on every path but its own.

    reflectors: a dict from names to ``Reflector``s, or a list, whose items are named "reflector 0" and so on.
    obstacles: as in a ``Link``.
    mounts: likewise, ``Mount``s that each hold a copy of the link's transmitter, in place of the link's own. They do
        not interact: each is solved as if the others were dark.
    """

    reflectors: Mapping[str, Reflector] | Sequence[Reflector] = ()
    obstacles: Sequence[Obstacle] = ()
    _: KW_ONLY
    mounts: Mapping[str, Mount] | Sequence[Mount] = ()

    def __post_init__(self) -> None:
        checks.fields(
            self,
            reflectors=partial(_named, kind=Reflector, reserved=("direct", "none")),
            obstacles=clean_obstacles,
            mounts=partial(_named, kind=Mount, reserved=()),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The first release's pickles have no mounts."""
        vars(self).update({"mounts": {}} | state)

    def __hash__(self) -> int:
        return hash((frozenset(reflectors_of(self).items()), self.obstacles, frozenset(mounts_of(self).items())))

    def solve(self, link: Link, **options: Any) -> Mode:
        """The mode of the direct or once-reflected path with the highest gamma; ``options`` are those of ``solve``.

        ``mode.path`` and ``mode.mount`` name the path, and ``mode.cavity`` is the link along it.
        """
        mode, notices = best_path(self, require_link(link), Options(**options))
        warn_if_out_of_reach(mode.cavity)
        warn_of_indices(link)
        return announced([mode], notices)[0]


def _named(name: str, value: Any, kind: type, reserved: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        value = {f"{kind.__name__.lower()} {index}": item for index, item in enumerate(checks.sequence(name, value))}
    for key, item in value.items():
        if not isinstance(key, str) or key in ("", *reserved):
            others = " and ".join(map(repr, ("", *reserved)))
            raise ValueError(f"{name} needs names that are strings, other than {others}, not {key!r}")
        checks.instance(f"{name}[{key!r}]", item, kind)
    return dict(value)


def reflectors_of(room: Room) -> dict[str, Reflector]:
    """The room's reflectors, by name."""
    assert isinstance(room.reflectors, dict)
    return room.reflectors


def mounts_of(room: Room) -> dict[str, Mount]:
    """The room's mounts, by name."""
    assert isinstance(room.mounts, dict)
    return room.mounts


def check_link(link: Cavity) -> None:
    """Refuse a link that has chosen its path already."""
    if require_link(link).reflector is not None:
        raise ValueError("link has a reflector of its own; move it to the room's reflectors")


class Candidate(NamedTuple):
    """One way from a mount to the receiver, wherever that is.

    obstacles: the link's, then the room's, then the mirrors that this path does not use.
    label: names the path in a message; "" if there is no other.
    """

    mount_name: str
    path: str
    mount: Mount
    reflector: Reflector | None
    obstacles: tuple[Obstacle, ...]
    obstacle_names: list[str]
    label: str

    def link_along(self, link: AnyCavity) -> AnyCavity | None:
        """The link on this path; None if the mirror does not face both ends."""
        if not isinstance(link, Link):
            return link
        if self.reflector is not None and not faces(self.reflector, self.mount, link.pose):
            return None
        along = replace(from_mount(link, self.mount), reflector=self.reflector, obstacles=self.obstacles)
        return cast(AnyCavity, along)

    def labelled(self, message: str) -> str:
        """A message that says which path it is about."""
        return f"{self.label}, {message}" if self.label else message

    def reason(self, darkness: Darkness) -> str:
        """Why this path is dark, in words."""
        return self.labelled(darkness.words(self.obstacle_names))


def candidates(room: Room | None, link: Cavity) -> list[Candidate]:
    """For each mount, the direct path and one by way of each mirror. With no room, the link's own path."""
    if not isinstance(link, Link):
        return [Candidate("", "direct", Mount(), None, (), [], label="")]
    own_names = obstacle_names(link.obstacles)
    if room is None:
        path = "direct" if link.reflector is None else "reflector"
        return [Candidate("", path, link.mount, link.reflector, tuple(link.obstacles), own_names, label="")]
    check_link(link)
    reflectors, mounts = reflectors_of(room), mounts_of(room) or {"": link.mount}
    names = own_names + obstacle_names(room.obstacles, "room.obstacles")
    found = []
    for mount_name, mount in mounts.items():
        for path, reflector in [("direct", None), *reflectors.items()]:
            unused = {name: mirror for name, mirror in reflectors.items() if name != path}
            label = f"on the path {path!r}" + (f" from {mount_name!r}" if mount_name else "")
            candidate = Candidate(
                mount_name=mount_name,
                path=path,
                mount=mount,
                reflector=reflector,
                obstacles=(*link.obstacles, *room.obstacles, *unused.values()),
                obstacle_names=names + [f"the mirror {name!r}" for name in unused],
                label=label if reflectors or len(mounts) > 1 else "",
            )
            found.append(candidate)
    return found


def no_path(link: Cavity, dark: Sequence[tuple[Candidate, Darkness]]) -> Mode:
    """The mode of a room in which all these paths are dark. Its cavity is the link along the path that says why."""
    candidate, darkness = max(dark, key=lambda pair: TELLING_RANK.get(pair[1].cause, 0))
    return dark_mode(candidate.link_along(link) or link, "none", darkness, candidate.reason(darkness))


def best_path(room: Room, link: Cavity, options: Options) -> tuple[Mode, list[Notice]]:
    """The best mode, and the warnings of every path that was solved: an error in any may have changed the choice."""
    best: Mode | None = None
    notices, dark = [], []
    for candidate in candidates(room, link):
        if best is not None and candidate.reflector is not None and candidate.reflector.reflectance <= best.gamma:
            continue
        along = candidate.link_along(link)
        if along is None:
            continue
        (mode,), more = find_modes(along, options, 1)
        notices += [(candidate.labelled(message), category) for message, category in more]
        if mode._darkness is not None:
            dark.append((candidate, mode._darkness))
        elif best is None or mode.gamma > best.gamma:
            best = replace(mode, path=candidate.path, mount=candidate.mount_name)
    return best or no_path(link, dark), notices
