import inspect
import re
from pathlib import Path

import nbclient
import nbformat
import pytest

import dyncal_pymc as dc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = {page.name: re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL) for page in PAGES}


@pytest.mark.parametrize("page", [name for name, blocks in EXAMPLES.items() if blocks])
@pytest.mark.slow
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(EXAMPLES[page]), names)
    assert "dc" in names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_notebook_runs_and_says_nothing_on_the_side(path, tmp_path, monkeypatch):
    # The kernel must draw as a notebook does, and not as the other tests do.
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbclient.execute(nbformat.read(path, as_version=4), cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    saved = [output for cell in nbformat.read(path, as_version=4).cells for output in cell.get("outputs", [])]
    assert (
        0
        < sum("image/png" in o.get("data", {}) for o in outputs)
        == sum("image/png" in o.get("data", {}) for o in saved)
    )
    assert not [output.text for output in outputs if "Warning:" in output.get("text", "") and output.name == "stderr"]


def test_every_public_function_and_method_of_a_fit_has_an_example():
    functions = [getattr(dc, name) for name in dc.__all__ if inspect.isfunction(getattr(dc, name))]
    listed = re.findall(r"\w+", (ROOT / "docs" / "reference" / "api" / "fit.rst").read_text())
    methods = [member for name, member in inspect.getmembers(dc.Fit, inspect.isfunction) if name in listed]
    assert [each.__name__ for each in functions + methods if ">>>" not in each.__doc__] == []


def test_the_api_page_lists_every_public_name_and_each_can_be_imported():
    page = (ROOT / "docs" / "reference" / "api.md").read_text()
    assert [name for name in dc.__all__ if f"dc.{name}" not in page or not getattr(dc, name).__doc__] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_page_has_a_placeholder(page):
    assert not re.findall(r"^[A-Z]{4,}$", page.read_text(), re.MULTILINE)
