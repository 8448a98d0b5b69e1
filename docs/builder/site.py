"""What MkDocs needs beside the Markdown pages: the README as the first page, and the reference from the docstrings."""

import inspect
import pkgutil
import re

import griffe
from mkdocs.structure.files import File

import fastrbs as rbs
from benchmarks.machine import ROOT
from docs.builder.reference import as_markdown, reference_page

# Snippets have lines of up to 120 characters, and the theme's column holds only 80.
_STYLE = ".md-grid { max-width: 82rem; }\n.md-typeset pre > code { white-space: pre-wrap; }\n"


def on_files(files, config):
    """The README's links start at the top of the repository, and the site's start in docs."""
    readme = re.sub(r"\]\(docs/", "](", (ROOT / "README.md").read_text("utf-8"))
    files.append(File.generated(config, "index.md", content=readme))
    files.append(File.generated(config, "reference.md", content=reference_page()))
    files.append(File.generated(config, "wide.css", content=_STYLE))
    return files


class ArgumentLists(griffe.Extension):
    """Shows the docstrings as ``help`` does, with their lines about arguments as lists."""

    def on_function(self, *, func, **_):
        """Leave a result's private fields out of its signature, and show plain defaults by value, not by name."""
        func.parameters = griffe.Parameters(*(one for one in func.parameters if not one.name.startswith("_")))
        public = func.parent.name if func.parent.is_class else func.name
        if public not in rbs.__all__ or (func.name.startswith("_") and func.name != "__init__"):
            return
        found = getattr(rbs, public)
        found = getattr(found, func.name) if func.parent.is_class else found
        for name, known in inspect.signature(found).parameters.items() if callable(found) else ():
            if name in func.parameters and isinstance(known.default, float | int | str):
                func.parameters[name].default = repr(known.default)

    def on_instance(self, *, obj, **_):
        if obj.docstring is None or not obj.path.startswith(rbs.__name__) or obj.is_module:
            return
        text = obj.docstring.value
        if obj.is_function and obj.parent.is_module:  # some add a table to their docstring when they are imported
            text = inspect.getdoc(pkgutil.resolve_name(f"{obj.parent.path}:{obj.name}")) or text
        obj.docstring.value = as_markdown(text)
