"""How the modules of ``widgets`` may depend on each other."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

from napari_texden import widgets

ROOT = Path(widgets.__file__).parent
FILES = {".".join(("widgets", *path.relative_to(ROOT).with_suffix("").parts)): path for path in ROOT.rglob("*.py")}


def imports_of(module):
    """Also those inside functions, and those for type checking."""
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = resolve_name("." * node.level + (node.module or ""), f"top.{module}".rpartition(".")[0])
            found |= {name.removeprefix("top.") for name in (base, *(f"{base}.{one.name}" for one in node.names))}
    return found & FILES.keys()


def test_there_is_no_circle_and_the_widgets_stand_on_what_they_share():
    graph = {module: imports_of(module) for module in FILES}
    assert "widgets.shared.docking" in graph["widgets.shared.panel"]
    TopologicalSorter(graph).prepare()  # It raises on a circle, and names it.
    for folder, allowed in (("layers", {"layers"}), ("shared", {"layers", "shared"})):
        used = {name for module, names in graph.items() if module.split(".")[1] == folder for name in names}
        assert {name.split(".")[1] for name in used} == allowed
