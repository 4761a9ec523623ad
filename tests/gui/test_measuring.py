"""Tuning, objects, resolution, twins in Compare, traces and the significance map."""

import threading

import numpy as np
import pandas as pd
import pytest
from helpers import add_noise, rms, shapes
from qtpy.QtCore import QPoint, Qt
from scipy import ndimage

import napari_texden as td
from napari_texden.analysis.tuning import api
from napari_texden.analysis.tuning.tuned import Tuned
from napari_texden.methods import METHODS
from napari_texden.widgets.layers.canvas import canvas_of
from napari_texden.widgets.segment import tuner

ROF, SEGMENT = METHODS["rof"].title, "Segment and score"
DISCS = ndimage.label(np.hypot(*(np.indices((64, 64)) % 16 - 8)) < 5)[0]


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def test_tune_fills_the_controls_adds_layers_and_saves(session, rng, monkeypatch, choose_file, tmp_path):
    monkeypatch.setattr(api, "METHODS", ("rof",))
    viewer, raw = session.viewer, 100 - 40.0 * (DISCS > 0) + rng.normal(0, 15, (3, 64, 64))
    painted = np.stack([0 * DISCS, DISCS, 0 * DISCS])
    truth, source = viewer.add_labels(painted), viewer.add_image(raw, name="a")
    widget = session.open(SEGMENT)
    session.press(widget, "Tune")
    assert "choose it as the Truth" in session.messages[0]
    widget.truth.value = truth
    session.press(widget, "Tune")
    expected, mask = td.tune(raw, painted, axes="IYX"), viewer.layers[-1]
    np.testing.assert_array_equal(viewer.layers["a rof denoised (tuned)"].data, expected.denoised)
    np.testing.assert_array_equal(mask.data, expected.segmentation.labels())
    assert widget.chosen.value.startswith(f"Held-out Dice {expected.held_out_dice:.4f}. Tuned to rof")
    assert f"Dice {td.dice(mask.data[1], DISCS):.4f}" in widget.score.value
    assert "painted slices alone, 1 of 3" in widget.score.value
    assert mask.features["mean_intensity"][0] == pytest.approx(raw[mask.data == 1].mean())
    assert widget.level.value == f"{expected.tuned.options.threshold:.7g}"
    session.press(widget, "Run")
    np.testing.assert_array_equal(viewer.layers[-1].data, mask.data)
    choose_file(tmp_path / "t.json")
    session.press(widget, "Save tuning")
    assert Tuned.load(tmp_path / "t.json") == expected.tuned
    assert str(tmp_path / "t.json") in widget.status.value

    viewer.layers.selection.active = viewer.layers["a rof denoised (tuned)"]
    denoiser = session.open(ROF)
    assert (denoiser.source.value, denoiser.settings.loaded) == (source, expected.recipe)
    assert denoiser.settings.recipe_row.visible
    with pytest.raises(ValueError, match="for one image"):
        denoiser.run_folder(tmp_path, tmp_path / "out")
    viewer.add_image(raw * 20)
    assert (denoiser.settings.loaded, denoiser.strength.value, widget.chosen.value) == (None, 1, "")
    assert len(session.messages) == 1


def test_tune_takes_the_painted_channel_and_shapes_and_can_be_cancelled(session, rng, qtbot, monkeypatch):
    monkeypatch.setattr(api, "METHODS", ("rof",))
    viewer, raw = session.viewer, 40.0 * np.stack([DISCS == 0, DISCS > 0]) + rng.normal(0, 10, (2, 64, 64))
    truth = viewer.add_labels(np.stack([0 * DISCS, DISCS * (DISCS <= 8)]))
    region = viewer.add_shapes([[-0.5, -0.5], [31.5, 63.5]])
    viewer.add_image(raw, axis_labels="cyx")
    widget = session.open(SEGMENT)
    widget.truth.value, widget.region.value = truth, region
    session.press(widget, "Tune")
    session.press(widget, "Run")
    assert "8 matched, 0 missed, 0 invented)\nCounted inside the shapes" in widget.score.value
    mask, before, stopped = viewer.layers[-1], session.names, threading.Event()
    assert (len(mask.features), mask.data_to_world((0, 0, 0))[0]) == (16, 1)
    assert mask.features["mean_intensity"][0] == pytest.approx(raw[1:][mask.data == 1].mean())

    def endless(*_, progress, **__):
        try:
            while not stopped.wait(0.005):
                progress(0.5)
        finally:
            stopped.set()

    monkeypatch.setattr(tuner, "tune", endless)
    widget.tune_button.native.click()
    qtbot.waitUntil(lambda: widget.progress.value > 0)
    session.press(widget, "Cancel")
    qtbot.waitUntil(stopped.is_set)
    assert (session.names, session.messages, widget.tune_button.enabled) == (before, [], True)


def test_a_volumes_objects_are_split_judged_and_measured(session, choose_file, tmp_path):
    z, y, x = np.indices((12, 48, 64))
    first, second, absent, extra = (
        (2 * z - 12) ** 2 + (y - b) ** 2 + (x - c) ** 2 < 64 for b, c in ((12, 15), (12, 29), (36, 15), (36, 45))
    )
    image = 100.0 * (first | second | extra)
    image[6, 36, 45], image[2:10, 2, 60], image[0, 40, 2] = 0, 100, 100  # A hole, a thread along Z, and a speck.
    viewer, placed = session.viewer, {"scale": (1, 0.5, 0.5), "units": ("um",) * 3, "axis_labels": "zyx"}
    truth = viewer.add_labels(np.select([first, second, absent], [1, 2, 3]), **placed)
    viewer.add_image(image, **placed)
    widget = session.open(SEGMENT)
    widget.truth.value, widget.min_size.value = truth, 5
    widget.split.value = widget.fill_holes.value = widget.errors.value = True
    session.settle(widget)
    assert "F1 0.5714 (2 matched, 1 missed, 2 invented)" in widget.score.value
    errors = viewer.layers["misses and false hits"]
    assert [errors.data[6, 12, 15], errors.data[6, 36, 15], errors.data[6, 36, 45]] == [1, 2, 3]
    assert errors.get_color(2)[2] < 0.3 < errors.get_color(2)[1]
    assert "Yellow: a true object" in widget.legend.value
    widget.errors.value = False
    session.press(widget, "Run")
    mask = viewer.layers[-1]
    assert "misses and false hits" not in session.names
    ball = mask.features.set_index("index").loc[mask.data[6, 36, 45]]
    assert (ball["volume"], ball["unit"], ball["x"]) == (extra.sum() / 4, "µm", 22.5)
    choose_file(tmp_path / "o.csv")
    session.press(widget, "Save as CSV")
    assert pd.read_csv(tmp_path / "o.csv")["volume"].tolist() == mask.features["volume"].tolist()


def test_twins_give_a_resolution_and_measured_errors(session, rng):
    viewer, placed = session.viewer, {"scale": (2, 2, 2), "units": ("nm",) * 3, "axis_labels": "zyx"}
    clean = 300 * ndimage.gaussian_filter(rng.normal(size=(24, 48, 48)), 2)
    a, b = clean + rng.normal(0, 15, (2, *clean.shape))
    viewer.add_image(blurred := ndimage.gaussian_filter(a, 1), name="theirs", **placed)
    twin, source = viewer.add_image(b, **placed), viewer.add_image(a, name="a", **placed)
    widget = session.open("Resolution of twins (FRC, FSC)")
    widget.twin.value, at = twin, viewer.dims.current_step[0]
    for kind, part in (("shell", ...), ("ring", at)):
        widget.volume.value = kind == "shell"
        session.press(widget, "Run")
        expected, axes = td.resolution(a[part], b[part], 2), widget.figure.figure.axes[0]
        np.testing.assert_allclose(axes.lines[1].get_data(), [expected.frequency, expected.correlation])
        assert (axes.get_xlabel(), axes.get_ylabel()) == ("frequency (1/nm)", f"Fourier {kind} correlation")
        assert widget.answer.value.endswith(f": {expected.resolution:.3g} nm")
        assert not widget.doubt.value
    widget.mask.value = viewer.add_labels(inside := (np.indices(a.shape)[2] < 30).astype("u1"), **placed)
    widget.source.value, widget.volume.value = source, True
    session.press(widget, "Run")
    np.testing.assert_allclose(widget.found.correlation, td.resolution(a, b, 2, mask=inside).correlation)
    assert "masked with a soft edge" in widget.answer.value
    viewer.layers.selection.active = source

    denoiser = session.open(ROF)
    denoiser.settings.twin.value = twin
    session.press(denoiser, "Run")
    widget.source.value = viewer.layers["a rof denoised"]
    session.press(widget, "Run")
    assert "'a rof denoised' was made from both twins" in widget.doubt.value

    compare = session.open("Compare methods")
    for name, box in compare.methods.items():
        box.value = name == "rof"
    compare.existing.item(0).setCheckState(Qt.CheckState.Checked)
    compare.source.value, compare.twin.value, compare.extent.value = source, twin, "everything"
    session.press(compare, "Run")
    errors = compare.comparison.table.set_index("method")["measured_error"]
    assert errors.is_monotonic_increasing
    assert (errors["theirs"], errors["noisy"]) == pytest.approx((rms(blurred - clean), 15), rel=0.2)
    assert compare.table.horizontalHeaderItem(2).text() == "Measured\nerror"


def test_a_click_plots_the_raw_and_the_denoised_trace(session, rng, qtbot):
    viewer, movie = session.viewer, shapes() + rng.normal(0, 15, (6, 64, 72))
    viewer.add_image(movie, scale=(0.5, 2, 2), translate=(0, 9, 0), units=("s", "um", "um"), axis_labels="tyx")
    session.press(session.open(ROF), "Run")
    widget, canvas = session.open("Noise and residual plots"), canvas_of(viewer).native
    session.settle(widget)
    qtbot.waitUntil(lambda: widget.on_screen)
    assert widget.traces.line.value.startswith("Click")
    viewer.scene.camera.center = (0, 9 + 2 * 20, 2 * 30)
    qtbot.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=QPoint(canvas.width() // 2, canvas.height() // 2))
    session.settle(widget)
    assert widget.traces.line.value == "The pixel at y 20, x 30"
    (axes,) = widget.traces.figure.figure.axes
    for line, data in zip(axes.lines, (movie, viewer.layers[-1].data), strict=True):
        np.testing.assert_array_equal(line.get_data(), [np.arange(6) / 2, data[:, 20, 30]])
    assert axes.get_xlabel() == "T (s)"
    listening = len(viewer.mouse_drag_callbacks)
    viewer.window.remove_dock_widget(widget.native)
    assert len(viewer.mouse_drag_callbacks) == listening - 1


def test_significance_has_colour_only_beyond_three(session):
    session.viewer.add_image(add_noise(shapes()), name="a")
    widget = session.open(METHODS["auto"].title)
    widget.settings.parameters.controls["significance"].value = True
    session.press(widget, "Run")
    widget.judging.view.value = "significance"
    layer = session.viewer.layers["a auto significance"]
    colours = layer.colormap.map(np.interp([-3.1, -2.9, 2.9, 3.1], layer.contrast_limits, (0, 1)))
    assert np.sign(np.round(colours[:, 0] - colours[:, 2], 2)).tolist() == [-1, 0, 0, 1]
    assert layer.visible and layer.colorbar.visible
    assert "Grey is within 3" in widget.judging.legend.value
