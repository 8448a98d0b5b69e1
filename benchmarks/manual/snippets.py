"""Run the Python snippets of a page of the manual."""

import re
from pathlib import Path


def run_snippets(page: Path) -> dict:
    """Run a page's snippets in order, in one namespace, and return it."""
    namespace: dict = {}
    text = page.read_text(encoding="utf-8")
    for match in re.finditer(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        exec(compile("\n" * text.count("\n", 0, match.start(1)) + match[1], str(page), "exec"), namespace)
    return namespace
