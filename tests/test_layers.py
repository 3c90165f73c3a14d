"""Imports point down the layers, and up to the public names."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import metabook

ROOT = Path(metabook.__file__).parent
LAYERS = [
    ["data"],
    ["inference"],
    ["results"],
    ["random_effects"],
    ["bbm", "mba", "multivariate", "bayes_factors"],
    ["workflow"],
    ["cli"],
]
HEIGHT = {folder: height for height, folders in enumerate(LAYERS) for folder in folders}


def imported_folders(path):
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            parts = resolve_name("." * node.level + (node.module or ""), package).split(".")
            if parts[0] == "metabook" and parts[1:] and parts[1] in HEIGHT:
                yield parts[1]


@pytest.mark.parametrize("folder", list(HEIGHT)[1:-1] + ["data"])
def test_imports_point_down(folder):
    used = {name for path in (ROOT / folder).rglob("*.py") for name in imported_folders(path)}
    assert "data" in used and all(name == folder or HEIGHT[name] < HEIGHT[folder] for name in used)


def test_the_public_names_are_listed_alike():
    nodes = ast.walk(ast.parse((ROOT / "__init__.py").read_text(encoding="utf-8")))
    typed = {node.asname for node in nodes if isinstance(node, ast.alias) and node.asname}
    assert typed == set(metabook.__all__) == set(dir(metabook))
    assert all(getattr(metabook, name).__name__.endswith(name) for name in typed)
