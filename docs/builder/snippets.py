"""Run the Python snippets of a page of the manual, and hold them to what their comments say that they print."""

import contextlib
import io
import re
from pathlib import Path

# A snippet that takes many seconds follows this mark. The tests only compile it, so no other may depend on it.
_SNIPPET = re.compile(r"^(<!-- long -->\n)?```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def run_snippets(page: Path, long: bool) -> list[str]:
    """Run a page's snippets in order, in one namespace. Returns a line for each promise that was not kept."""
    namespace: dict = {}
    text, broken = page.read_text(encoding="utf-8"), []
    for match in _SNIPPET.finditer(text):
        code = compile("\n" * text.count("\n", 0, match.start(2)) + match[2], str(page), "exec")
        if match[1] and not long:
            continue
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(code, namespace)
        promises = re.findall(r"print\(.*\)  # (.+)", match[2])
        broken += [
            f"{promise!r} is not in {output.getvalue()!r}" for promise in promises if promise not in output.getvalue()
        ]
    return broken
