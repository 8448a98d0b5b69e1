"""Where results go, and what they were measured on."""

import os
import platform
from importlib import metadata
from pathlib import Path

import fastrbs as rbs

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "results"
_PACKAGES = ("numpy", "scipy", "numba", "pyfftw", "finufft", "prysm", "hcipy", "LightPipes")


def describe() -> dict:
    """The hardware and the versions."""
    processor, cpuinfo = platform.processor(), Path("/proc/cpuinfo")
    if cpuinfo.exists():
        names = [line.partition(":")[2] for line in cpuinfo.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].strip() if names else processor
    installed = {distribution.name.lower(): distribution.version for distribution in metadata.distributions()}
    versions = {name: installed[name.lower()] for name in _PACKAGES if name.lower() in installed}
    return {
        "processor": processor,
        "cores": rbs.limits.cores,
        "system": f"{platform.system()} {platform.machine()}",
        "blas_core_type": os.environ.get("OPENBLAS_CORETYPE", "detected"),
        "versions": {"python": platform.python_version(), "fastrbs": rbs.__version__, **versions},
    }


def markdown_table(header: list[str], rows: list[list[str]]) -> str:
    """A table that reads well both in a terminal and as Markdown."""
    widths = [max(len(row[column]) for row in [header, *rows]) for column in range(len(header))]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)
