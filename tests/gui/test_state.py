"""Nothing outlives its image, and the picture is what the widgets say it is."""

import threading

import numpy as np
import pytest
from helpers import add_noise, shapes
from qtpy.QtCore import Qt
from scipy.ndimage import gaussian_filter

import napari_texden as td
from napari_texden.methods import METHODS
from napari_texden.widgets.denoiser import running
from napari_texden.widgets.layers import origins

ROF, SEGMENT = METHODS["rof"].title, "Segment and score"
CLEAN = shapes()
IMAGE, TWIN = CLEAN + np.random.default_rng(8).normal(0, 15, (2, *CLEAN.shape))


def test_a_loaded_recipe_is_shown_and_can_be_unloaded(session, choose_file, tmp_path):
    td.denoise(IMAGE, "rof", strength=2).recipe.save(tmp_path / "<b>.json")
    choose_file(tmp_path / "<b>.json")
    widget = session.open(ROF)
    settings = widget.settings
    session.press(widget, "Load recipe")
    session.viewer.add_image(IMAGE * 20)
    assert settings.recipe_row.visible and "Replaying <b>.json" in settings.replaying.value
    assert (settings.noise.current_choice, widget.strength.value) == ("from the recipe", 2)
    session.press(widget, "Unload")
    assert (settings.recipe_row.visible, settings.noise.current_choice) == (False, "automatic")
    session.press(widget, "Run")
    np.testing.assert_array_equal(session.viewer.layers[-1].data, td.denoise(IMAGE * 20, "rof").denoised)


def test_changed_pixels_are_planned_anew_with_or_without_a_sign(session):
    layer = session.viewer.add_image(IMAGE.copy(), name="a")
    widget = session.open(ROF)
    widget.settings.bin.value = 2
    session.press(widget, "Run")
    before = widget.noise_found.value
    layer.data *= 20
    session.settle(widget)
    assert widget.noise_found.value != before
    assert session.visible == ["a"]
    assert origins.origin_of(session.viewer.layers[-1]).raw is None
    layer.data[...] = layer.data[::-1] / 3
    session.press(widget, "Run")
    assert session.names[-1] == "a rof denoised (new pixels)"
    np.testing.assert_array_equal(session.viewer.layers[-1].data, td.denoise(layer.data, "rof", bin=2).denoised)

    widget.settings.sigma.value = "15"
    session.viewer.add_image(TWIN)
    assert (widget.settings.sigma.value, widget.settings.bin.value) == ("", 1)


@pytest.mark.parametrize("dtype", ["u1", "f4", ">f8", bool])
def test_one_pixel_changes_a_checksum(dtype):
    data = np.zeros((600, 700), dtype)[:, ::2]
    before = origins.checksum(data)
    data[301, 7] = 1
    assert origins.checksum(data) == origins.checksum(data.copy()) != before


def test_new_data_cancels_a_run(session, qtbot, monkeypatch):
    started, go, compute = threading.Event(), threading.Event(), running.compute
    monkeypatch.setattr(running, "compute", lambda *args: started.set() or (go.wait(30) and compute(*args)))
    layer = session.viewer.add_image(np.stack([IMAGE, TWIN]), name="a")
    widget = session.open(ROF)
    widget.run_button.native.click()
    qtbot.waitUntil(started.is_set, timeout=60_000)
    layer.data = IMAGE
    go.set()
    session.settle(widget)
    assert widget.status.value == "Cancelled, since the data of 'a' changed."
    assert (session.names, session.messages) == (["a"], [])


def test_a_run_replaces_its_own_layers_and_goes_at_one_click(session):
    viewer = session.viewer
    viewer.add_image(IMAGE, name="a")
    widget = session.open(ROF)
    session.press(widget, "Run")
    first = list(viewer.layers)
    first[-1].contrast_limits = (50, 60)
    session.press(widget, "Run")
    assert (list(viewer.layers), first[-1].contrast_limits, first[-1].visible) == (first, [50, 60], True)

    first[-1].data[3, 3], first[-2].name = -999, "mine"
    session.press(widget, "Run")
    assert (len(viewer.layers), first[-1].data[3, 3], first[-2] in viewer.layers) == (6, -999, True)
    session.press(widget, "Remove run")
    assert session.names == ["a", "mine", "a rof denoised"]
    session.press(widget, "Remove run")
    assert widget.status.value.endswith("locked them: mine, a rof denoised")


@pytest.mark.parametrize("blending", ["translucent", "additive"])
def test_a_twin_leaves_the_picture_and_is_offered_for_measuring(session, qtbot, blending):
    viewer = session.viewer
    even, odd = (viewer.add_image(data, name=n, blending=blending) for n, data in (("even", IMAGE), ("odd", TWIN)))
    apart = viewer.add_image(TWIN, name="apart", translate=(0, 100))
    viewer.layers.selection.active = even
    widget = session.open(ROF)
    widget.settings.twin.value, widget.preview.value = odd, True
    session.settle(widget)
    assert session.visible[-2:] == ["rof preview", "apart"]
    session.press(widget, "Run")
    assert session.visible[-2:] == ["even rof denoised", "apart"]
    session.press(widget, "Remove run")
    assert session.visible == ["even", "odd", "apart"]
    measuring = session.open("Compare methods" if blending == "additive" else "Resolution of twins (FRC, FSC)")
    for source, twin in ((even, odd), (odd, even), (apart, None)):
        measuring.source.value = source
        assert measuring.twin.value is twin


def test_one_mask_shows_and_the_same_settings_replace_it(session):
    viewer = session.viewer
    viewer.add_image(CLEAN, name="a")
    widget = session.open(SEGMENT)
    for level in (90.123456789, 140, 140):
        widget.level.set_number(level)
        assert (widget.level.number(), widget.level.native.cursorPosition()) == (level, 0)
        session.press(widget, "Run")
    assert session.names == ["a", "a mask", "a mask (threshold 140)"]
    assert session.visible == ["a", "a mask (threshold 140)"]
    widget.level.value = "100"
    session.settle(widget)
    assert session.visible == ["a", "live mask"]
    widget.live.value = False
    session.settle(widget)
    assert session.visible == ["a", "a mask (threshold 140)"]


def test_compare_fits_a_layer_on_another_scale_and_says_so(session):
    viewer, theirs = session.viewer, gaussian_filter(IMAGE, 1)
    viewer.add_image(theirs / 255, name="theirs")
    viewer.add_image(IMAGE)
    widget = session.open("Compare methods")
    for box in widget.methods.values():
        box.value = False
    widget.existing.item(0).setCheckState(Qt.CheckState.Checked)
    session.press(widget, "Run")
    assert widget.doubt.value.startswith("theirs: It is on another scale")
    assert widget.table.item(0, widget.table.columnCount() - 1).text().startswith("gain 25")
    np.testing.assert_allclose(widget.gallery.layers["theirs"].data, theirs, atol=2)


def test_only_what_is_clearly_on_another_scale_is_fitted():
    both = np.stack([IMAGE, TWIN])
    blurred, noise = gaussian_filter(both, (0, 1, 1)), add_noise(np.zeros(both.shape))
    given = {"own": blurred, "wide": gaussian_filter(both, (0, 9, 9)), "flat": 0 * both, "unrelated": noise}
    given |= {"one channel": blurred / [[[1]], [[255]]], "shifted": blurred + 100, "inverted": 255 - blurred}
    with pytest.warns(UserWarning, match="fitted to the noisy image"):
        table = td.compare(both, given, axes="CYX", reference=np.stack([CLEAN] * 2)).table.set_index("method")
    assert table["rescaled"].str.count("gain").tolist() == [0, 0, 0, 0, 1, 2, 2]
    assert table["psnr"].iloc[4:].tolist() == pytest.approx([table["psnr"]["own"]] * 3, abs=0.5)
    with pytest.warns(UserWarning, match="reference is on another scale"):
        assert "rescaled" not in td.compare(IMAGE, {"own": blurred[0]}, reference=CLEAN / 255).table


def test_a_background_goes_with_binning_halves_and_a_kind_of_noise(session):
    movie = np.random.default_rng(1).normal(100, 10, (4, 96, 96))
    marks = session.viewer.add_shapes([[(1, 0, 0), (1, 0, 80), (1, 80, 80), (1, 80, 0)]])
    session.viewer.add_image(movie)
    widget = session.open(ROF)
    settings = widget.settings
    settings.background.value, settings.bin.value, settings.halves.value = marks, 2, True
    settings.noise.value = "gaussian"
    session.press(widget, "Run")
    (model,) = td.Recipe(**session.viewer.layers[-1].metadata["recipe"]).plans[0].noise
    assert model.measured and model.sigma == pytest.approx(10 / 2, rel=0.1)
