"""What the notebooks may hold. `make notebooks` runs them."""

import ast
import json
import re
from pathlib import Path

import pytest

import geoplan

NOTEBOOKS = sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def cells(path, kind):
    return [cell for cell in json.loads(path.read_bytes())["cells"] if cell["cell_type"] == kind]


def text(path, kind):
    return "\n".join("".join(cell["source"]) for cell in cells(path, kind))


def test_there_are_three():
    assert len(NOTEBOOKS) == 3


@each_notebook
def test_it_is_saved_without_outputs_or_absolute_paths(path):
    assert not any(cell["outputs"] or cell["execution_count"] for cell in cells(path, "code"))
    assert not re.search(r"""["' ](/\w|[A-Z]:\\)""", text(path, "code"))


@each_notebook
def test_it_defines_nothing_and_uses_only_public_names(path):
    python = re.sub(r"(?m)^(\w+ = )?[!%].*", "", text(path, "code"))
    nodes = list(ast.walk(ast.parse(python)))
    assert not any(isinstance(node, ast.FunctionDef | ast.ClassDef | ast.Lambda) for node in nodes)
    assert not re.search(r"(from|import) geoplan\.|from geoplan |\._", python)
    assert set(re.findall(r"\bgeoplan\.(\w+)", python)) <= set(geoplan.__all__)


@each_notebook
def test_its_links_lead_somewhere(path):
    links = re.findall(r"\]\(([^)#]+)", text(path, "markdown"))
    assert links
    assert [link for link in links if not (path.parent / link).exists()] == []
