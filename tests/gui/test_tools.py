"""Segment, Compare, the plots, the pyramid, samples and files."""

from types import SimpleNamespace

import mrcfile
import numpy as np
import pytest
from helpers import add_noise, shapes
from matplotlib.backend_bases import MouseEvent
from napari.utils.theme import get_theme
from npe2 import PluginManifest
from numba.core import event
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QScrollArea
from superqt import QCollapsible

import napari_texden as td
from napari_texden.methods import METHODS
from napari_texden.numerics import compiler

CLEAN = np.stack([shapes()] * 3)
STACK = add_noise(CLEAN, 25)
TRUTH = (CLEAN > 100).astype(np.uint8)
PLACED = {"scale": (2, 0.5, 0.25), "translate": (4, -30, 9), "rotate": 30}
MANIFEST = PluginManifest.from_distribution("napari-texden")


def test_the_manifest_imports_and_every_widget_is_in_a_menu():
    MANIFEST.validate_imports()
    contributions = MANIFEST.contributions
    assert contributions.widgets[0].display_name == METHODS["auto"].title
    assert {w.command for w in contributions.widgets} == {i.command for m in contributions.menus.values() for i in m}


def test_all_widgets_together_fit_a_small_screen(session, whole_napari, qtbot):
    viewer, window = session.viewer, session.viewer.window._qt_window
    viewer.add_image(STACK, name="a very long name " * 9)
    for contribution in MANIFEST.contributions.widgets:
        widget = session.open(contribution.display_name)
        for folding in widget.native.findChildren(QCollapsible):
            folding.expand(animate=False)
        qtbot.wait(10)
        area = widget.native.findChild(QScrollArea)
        assert area.widget().minimumSizeHint().width() <= area.viewport().width() <= 380, contribution.display_name
    compare = session.open("Compare methods")
    compare.native.parent().raise_()
    tick(compare, "gaussian")
    session.press(compare, "Run")
    window.resize(1366, 700)  # What a title bar and a task bar leave.
    qtbot.wait(20)
    assert (window.width(), window.height()) == (1366, 700)
    assert compare.native.height() > 350


def test_every_sample_opens_with_its_noisy_image_selected(session):
    for sample in MANIFEST.contributions.sample_data:
        added = session.viewer.open_sample("napari-texden", sample.key)
        assert session.viewer.layers.selection.active is added[-1]
        assert "simulated" in sample.display_name
        assert added[-1].data.std() > added[0].data.std()
        session.viewer.layers.clear()


def test_mrc_opens_and_saves_with_its_voxel_size(session, tmp_path):
    td.write(tmp_path / "a.REC", STACK, axes="ZYX", spacing=(4, 2, 2), origin=(8, 0, -6))
    (layer,) = session.viewer.open(tmp_path / "a.REC", plugin="napari-texden")
    assert (layer.name, layer.axis_labels, str(layer.units[0])) == ("a", ("z", "y", "x"), "angstrom")
    np.testing.assert_allclose([layer.scale, layer.translate], [(4, 2, 2), (8, 0, -6)])
    layer.save(str(tmp_path / "b.mrc"), plugin="napari-texden")
    assert mrcfile.validate(tmp_path / "b.mrc")
    back = td.read(tmp_path / "b.mrc")
    assert (back.axes, back.spacing, back.origin) == ("ZYX", (4, 2, 2), (8, 0, -6))


def test_denoise_then_segment_then_read_the_dice(session):
    viewer = session.viewer
    truth, source = viewer.add_labels(TRUTH, **PLACED), viewer.add_image(STACK, name="a", **PLACED)
    denoiser, widget = session.open(METHODS["mttv"].title), session.open("Segment and score")
    widget.truth.value = truth
    session.press(denoiser, "Run")
    session.settle(widget)
    denoised = viewer.layers["a mttv denoised"].data
    expected = td.segment(denoised)
    np.testing.assert_array_equal(viewer.layers["live mask"].data, expected.mask)
    assert f"Dice {td.dice(expected.mask, TRUTH):.4f}" in widget.score.value
    assert widget.slices.shape == (3, 2)

    canvas, axes = widget.histogram.canvas, widget.histogram.figure.axes[0]
    canvas.draw()
    canvas.callbacks.process(
        "button_press_event", MouseEvent("button_press_event", canvas, *axes.transData.transform((150, 1)), 1)
    )
    assert (widget.rule.value, float(widget.level.value)) == (None, pytest.approx(150, abs=1))
    widget.numbered.value = True
    session.press(widget, "Run")
    mask = viewer.layers[-1]
    np.testing.assert_array_equal(mask.data, td.segment(denoised, threshold=float(widget.level.value)).labels())
    np.testing.assert_allclose(mask.data_to_world((1, 2, 3)), source.data_to_world((1, 2, 3)))
    assert "live mask" not in session.names

    widget.truth.value = viewer.add_labels(TRUTH[0])
    session.press(widget, "Run")
    assert "truth has shape (64, 72)" in session.messages[0]


def tick(widget, *names):
    for name, box in widget.methods.items():
        box.value = name in names


def test_compare_shows_flips_saves_and_restores(session, choose_file, tmp_path):
    viewer = session.viewer
    clean, truth = viewer.add_image(CLEAN, visible=False, **PLACED), viewer.add_labels(TRUTH, **PLACED)
    viewer.add_image((STACK + 9 * CLEAN) / 10, name="=<b>other</b>", **PLACED)
    viewer.add_image(STACK, **PLACED)
    widget = session.open("Compare methods")
    before = session.names, [layer.visible for layer in viewer.layers], viewer.scene.camera.zoom
    tick(widget, "gilboa", "gaussian")
    widget.existing.item(1).setCheckState(Qt.CheckState.Checked)
    widget.reference.value, widget.truth.value = clean, truth
    session.press(widget, "Run")

    cells, results = widget.gallery.layers, widget.comparison.results
    assert viewer.canvas.grid.enabled
    assert [layer for layer in viewer.layers if layer.visible] == list(cells.values())
    assert all(layer.name_overlay.visible for layer in cells.values())
    np.testing.assert_array_equal(cells["gilboa"].data, td.denoise(STACK[1:2], "gilboa").denoised)
    cells["gaussian"].contrast_limits = (50, 90)
    assert {tuple(layer.contrast_limits) for layer in cells.values()} == {(50, 90)}
    views = {
        "residual": results["gilboa"].residual,
        "map": results["gilboa"].maps["lambda"],
        "similarity": widget.comparison.similarity["gilboa"],
    }
    for view, expected in views.items():
        widget.view.value = view
        np.testing.assert_array_equal(cells["gilboa"].data, expected)
        assert (cells["gilboa"].colorbar.visible, bool(widget.legend.value)) == (True, True)

    assert [widget.table.item(n, 0).text() for n in range(4)] == ["=<b>other</b>", "gilboa", "gaussian", "noisy"]
    assert widget.comparison.table["isnr"].iloc[-1] == pytest.approx(0, abs=1e-6)
    np.testing.assert_array_equal(cells["reference"].data, CLEAN[1:2])
    widget.table.sortItems(2, Qt.SortOrder.DescendingOrder)
    assert widget.table.item(3, 0).text() == "noisy"
    widget.table.selectRow(0)
    assert [layer for layer in viewer.layers if layer.visible] == [cells["=<b>other</b>"]]
    session.press(widget, "Show all")
    assert viewer.canvas.grid.enabled
    choose_file(tmp_path / "t.csv")
    session.press(widget, "Save CSV")
    assert "\n'=<b>other</b>," in (tmp_path / "t.csv").read_text()
    assert widget.status.value == f"Saved {tmp_path / 't.csv'}"
    session.press(widget, "Remove")
    assert (session.names, [layer.visible for layer in viewer.layers], viewer.scene.camera.zoom) == before
    assert not viewer.canvas.grid.enabled


@pytest.mark.parametrize(
    ("extent", "view", "shape"),
    [
        ("rectangle", {}, (1, 30, 40)),
        ("everything", {"ndisplay": 3}, (3, 64, 72)),
        ("current slice", {"order": (0, 2, 1)}, (1, 64, 72)),
    ],
)
def test_compare_on_a_part_of_a_multiscale_layer(session, extent, view, shape):
    viewer = session.viewer
    source = viewer.add_image([STACK, STACK[:, ::2, ::2]], scale=(1, 2, 2), translate=(0, 100, 0))
    viewer.add_shapes([[120, 40], [180, 120]])
    viewer.dims.update(view)
    widget = session.open("Compare methods")
    tick(widget, "rof")
    widget.extent.value = extent
    session.press(widget, "Run")
    cell = widget.gallery.layers["noisy"]
    corner = np.round(source.world_to_data(cell.data_to_world((0, 0, 0)))).astype(int)
    assert cell.data.shape == shape
    assert cell.data[0, 0, 0] == STACK[tuple(corner)]
    assert widget.comparison.table["estimated_error"].between(0, 25).all()
    viewer.window.remove_dock_widget(widget.native)
    assert [layer.visible for layer in viewer.layers] == [True, True]


def test_compare_names_a_wrong_reference_and_a_failed_method(session, monkeypatch):
    small = session.viewer.add_image(CLEAN[0])
    session.viewer.add_image(STACK)
    widget = session.open("Compare methods")
    tick(widget, "rof", "li")
    widget.reference.value = small
    session.press(widget, "Run")
    assert "reference has shape (64, 72)" in session.messages[0]
    widget.reference.value = None
    monkeypatch.setattr(METHODS["li"], "run", lambda *_: 1 / 0, raising=False)
    session.press(widget, "Run")
    assert list(widget.comparison.results) == ["rof"]
    assert widget.status.value == "li failed: division by zero"
    assert widget.status.native.textFormat() == Qt.TextFormat.PlainText


def test_plots_show_a_result_and_follow_the_theme(session):
    session.viewer.add_image(STACK)
    denoiser = session.open(METHODS["rof"].title)
    session.press(denoiser, "Run")
    session.press(denoiser, "Plots")
    plots = session.open("Noise and residual plots")
    session.settle(plots)
    figure = plots.figure.figure
    assert [axes.get_ylabel() for axes in figure.axes] == ["noise variance", "power", "NSDE"]
    assert [line.get_label() for line in figure.axes[1].lines] == ["image", "residual", "noise model"]
    for theme in ("light", "dark"):
        session.viewer.theme = theme
        np.testing.assert_allclose(
            np.multiply(figure.get_facecolor()[:3], 255), get_theme(theme).background.as_rgb_tuple()
        )


def test_the_pyramid_is_a_stack_over_its_source(session):
    source = session.viewer.add_image(STACK, shear=(0, 0.1, 0.2), **PLACED)
    widget = session.open("Cartoon pyramid")
    widget.levels.value, widget.residues.value = 5, True
    session.press(widget, "Run")
    stack, expected = session.viewer.layers[-1], td.cartoon_pyramid(STACK, 5)
    np.testing.assert_array_equal(stack.data, expected.cartoons)
    np.testing.assert_allclose(stack.data_to_world((0, 1, 2, 3))[1:], source.data_to_world((1, 2, 3)))
    assert session.viewer.dims.current_step[0] == expected.representative
    session.press(widget, "Run")
    assert (len(session.viewer.layers), session.messages) == (3, [])


def test_compares_clock_stops_while_compiling(monkeypatch):
    now = iter([10.0, 11.0, 41.0, 43.0])
    monkeypatch.setattr(compiler, "time", SimpleNamespace(perf_counter=lambda: next(now)))
    watcher = compiler._Watcher("texden:test")
    monkeypatch.setattr(compiler, "_compiling_or_loading", watcher)
    began = compiler.working_clock()
    with event.trigger_event("texden:test"), event.trigger_event("texden:test"):
        pass
    assert compiler.working_clock() - began == 3
