"""The snippets in the docs run, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

import napari_texden as td
from napari_texden import simulate
from napari_texden.cli import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SNIPPET = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [page for page in PAGES if SNIPPET.search(page.read_text("utf-8"))], ids=name)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "frames").mkdir()
    scene = simulate.cells((6, 64, 64))
    files = {"cells": scene.noisy, "frames/a": scene.noisy, "clean": scene.clean, "truth": scene.mask}
    for stem, data in files.items():
        td.write(f"{stem}.tif", data, axes="ZYX", spacing=(0.4, 0.2, 0.2), units="um")
    namespace = {}
    for language, code in SNIPPET.findall(page.read_text("utf-8")):
        if language == "python":
            exec(code, namespace)
        for line in re.findall(r"^texden (.*)", code, re.MULTILINE):
            outcome = CliRunner().invoke(app, shlex.split(line, comments=True))
            assert outcome.exit_code == 0, outcome.output


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
