"""The page that lists every public name, for mkdocstrings to fill from the docstrings."""

import inspect
import re

import fastrbs as rbs

_ARGUMENT = re.compile(r"^([a-z_][\w, ]*): (?=\S)")  # as in "x, y: metres"
_NEXT_ARGUMENT = re.compile(r"(?<=\.) (?=[a-z_]\w*(?:, [a-z_]\w*)*: )")  # a second one on the same line
_INTRODUCTION = """# All public names

This page is made from the docstrings, which `help` shows too. [Rules, formats and limits](api.md) has what applies to
all of them. Arguments after `*` are keywords.
"""


def public_objects() -> dict[str, dict[str, object]]:
    """Each public module's classes and functions, by name."""
    modules = {"fastrbs": rbs, "fastrbs.plot": rbs.plot, "fastrbs.sampling": rbs.sampling}
    found = {path: {name: getattr(module, name) for name in module.__all__} for path, module in modules.items()}
    found["fastrbs.errors"] = {name: kind for name, kind in vars(rbs.errors).items() if _is_error(kind)}
    found["fastrbs.units"] = {"exactly": rbs.units.exactly}
    found["fastrbs"] = {name: one for name, one in found["fastrbs"].items() if not inspect.ismodule(one)}
    return found


def _is_error(kind: object) -> bool:
    return inspect.isclass(kind) and issubclass(kind, Exception)


def reference_page() -> str:
    """The Markdown of the page."""
    lines = [_INTRODUCTION]
    for path, members in public_objects().items():
        lines.append(f"## `{path}`\n")
        if path == "fastrbs.units":
            lines.append("The multipliers `cm`, `mm`, `um`, `nm`, `deg` and `mrad` give metres and radians.\n")
        for name, member in sorted(members.items(), key=lambda item: item[0].lower()):
            defined = member if hasattr(member, "__qualname__") else type(member)  # ``limits`` is an instance
            options = f"    options: {{heading: {name}, toc_label: {name}, show_root_full_path: false}}"
            lines.append(f"::: {defined.__module__}.{defined.__qualname__}\n{options}\n")
    return "\n".join(lines)


def as_markdown(docstring: str) -> str:
    """Turn each line that starts with a name and a colon into an item of a list. Indented lines continue the item."""
    lines, in_list = [], False
    for line in _NEXT_ARGUMENT.sub("\n", docstring.replace("``", "`")).splitlines():
        match = _ARGUMENT.match(line)
        if match and (in_list or not lines or not lines[-1] or lines[-1].endswith((".", ":"))):
            names = ", ".join(f"`{name}`" for name in match[1].split(", "))
            lines += [""] * (not in_list) + [f"- {names}: {line[match.end() :]}"]
            in_list = True
        else:
            in_list = in_list and line.startswith(" ")
            lines.append(line)
    return "\n".join(lines)
