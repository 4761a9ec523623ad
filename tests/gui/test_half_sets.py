"""Half-sets in the viewer's run on a folder."""

import numpy as np
import pytest
from batch_helpers import noise, touch
from qtpy.QtWidgets import QFileDialog

import napari_texden as td
from napari_texden.methods import METHODS

SCENE = 20 * np.outer(np.sin(np.arange(32) / 4), np.cos(np.arange(32) / 5)).astype("f4")


@pytest.mark.parametrize("names", [("even/{}.mrc", "odd/{}.mrc"), ("even/{}_EVN.mrc", "even/{}_ODD.mrc")])
def test_with_a_twin_a_folder_is_paired_by_name(session, monkeypatch, tmp_path, names):
    halves = [noise(n) + SCENE for n in range(2)]
    for name, half in zip(names, halves, strict=True):
        td.write(touch(tmp_path / name.format("a")), half)
    td.write(tmp_path / names[0].format("b"), halves[0])
    twin, _ = session.viewer.add_image(halves[1]), session.viewer.add_image(halves[0])
    widget = session.open(METHODS["rof"].title)
    widget.settings.twin.value = twin
    answers = iter([tmp_path / "even", None, tmp_path / "out"])  # The second dialog opens in the right folder.
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda _, __, start: str(next(answers) or start))
    session.press(widget, "Run on a folder")
    (written,) = (tmp_path / "out").glob("*.mrc")
    np.testing.assert_array_equal(td.read(written).data, td.denoise(halves[0], "rof", twin=halves[1]).denoised)
    assert "1 of 2 images" in widget.status.value and "It has no partner" in widget.doubt.value
