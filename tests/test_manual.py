import json
import re

import pytest
from matplotlib import pyplot

import fastrbs as rbs
from docs.builder.reference import public_objects, reference_page
from docs.builder.snippets import run_snippets
from fastrbs.sweeps.parameters import PARAMETERS
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda page: page.name
)
def test_snippets_run_and_print_what_they_say(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_snippets(page, long=False) == []
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[#)]", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_tutorial_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells = json.loads((ROOT / "docs" / "tutorial.ipynb").read_text("utf-8"))["cells"]
    names = {}
    for cell in cells:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert names["beam"].output_power > 0 and len(pyplot.get_fignums()) >= 3
    pyplot.close("all")


def test_reference_has_every_public_name_with_a_docstring():
    page = reference_page()
    modules = {"plot", "sampling", "units", "errors"}
    names = {*rbs.__all__, *rbs.plot.__all__, *rbs.sampling.__all__} - modules
    assert [name for name in names if f"heading: {name}," not in page] == []
    assert all(member.__doc__ for members in public_objects().values() for member in members.values())


def test_api_page_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    swept = [name.removeprefix("transmitter_").removeprefix("receiver_") for name in PARAMETERS]
    assert [name for name in (*rbs.__all__, *rbs.plot.__all__, *rbs.sampling.__all__, *swept) if name not in text] == []
