"""Several layers, the selection, judging a result, and the options that change a run's inputs."""

import gc
import sys
import threading
import warnings
import weakref

import dask.array as da
import numpy as np
import pytest
from helpers import add_noise, rms, shapes
from napari.layers._layer_actions import _convert_to_labels
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

import napari_texden as td
from napari_texden.batch.running import caught_warnings
from napari_texden.methods import METHODS
from napari_texden.notes import said, worded
from napari_texden.pipeline.options import Options
from napari_texden.pipeline.wording import DOUBTS
from napari_texden.widgets.denoiser import planning
from napari_texden.widgets.denoiser import widget as denoiser
from napari_texden.widgets.layers.axes import image_of
from napari_texden.widgets.layers.canvas import canvas_of
from napari_texden.widgets.shared import activity, tasks

ROF = METHODS["rof"].title
CLEAN = shapes()
RNG = np.random.default_rng(5)
MOVIE = CLEAN + RNG.normal(0, 15, (6, *CLEAN.shape))
IMAGE, TWIN = MOVIE[:2]


def channels(viewer, first=IMAGE, second=TWIN[::-1] / 9):
    return viewer.add_image(np.stack([first, second]), channel_axis=0, name=["a", "b"], colormap=["red", "green"])


def test_each_selected_channel_is_replaced_by_its_own_result(session):
    viewer = session.viewer
    a, b = channels(viewer)
    widget = session.open(ROF)
    viewer.layers.selection = [a, b]
    before = session.picture()
    widget.preview.value = True
    session.settle(widget)
    assert session.visible == ["a", "rof preview"]
    widget.judging.refresh()
    assert widget.judging.legend.value.startswith("The preview is of 'b' alone")
    session.press(widget, "Run")
    for source in (a, b):
        expected = td.denoise(source.data, "rof").denoised
        np.testing.assert_array_equal(viewer.layers[f"{source.name} rof denoised"].data, expected)
    widget.strength.value = 2
    session.press(widget, "Run on 2 layers")
    assert [name for name in session.visible if name != "a"] == [f"{n} rof denoised (strength 2)" for n in "ab"]
    np.testing.assert_allclose(session.picture().mean((0, 1)), before.mean((0, 1)), rtol=0.02)
    viewer.layers.remove("b rof denoised (strength 2)")
    assert b.visible


def test_a_partial_preview_of_a_channel_leaves_the_rest_of_the_picture(session):
    large = add_noise(shapes(80, 1100))
    _, b = channels(session.viewer, large, large[::-1])
    widget = session.open(ROF)
    before = session.picture()
    widget.preview.value = True
    session.settle(widget)
    session.viewer.layers["rof preview"].bounding_box.visible = False
    for part in (np.s_[:, :30], np.s_[:, 200:300]):
        np.testing.assert_allclose(session.picture()[part].mean((0, 1)), before[part].mean((0, 1)), rtol=0.03)
    widget.preview.value = False
    assert (session.names, b.visible) == (["a", "b"], True)


def test_outputs_lead_back_to_their_source_and_settings(session, choose_file, tmp_path):
    viewer = session.viewer
    source = viewer.add_image(IMAGE, name="a")
    widget = session.open(ROF)
    for sigma in ("10", "20"):
        widget.settings.sigma.value = sigma
        session.press(widget, "Run")
    viewer.layers.selection.active = residual = viewer.layers["a rof residual"]
    assert "a rof residual (σ 20)" in session.names
    assert widget.source.value is source
    choose_file(tmp_path / "r.json")
    session.press(widget, "Save recipe")
    assert td.Recipe.load(tmp_path / "r.json") == td.Recipe(**residual.metadata["recipe"])
    assert widget.status.value == f"Saved {tmp_path / 'r.json'}"
    widget.source.value = residual
    session.press(widget, "Run")
    assert "a rof residual rof denoised" in session.names


@pytest.mark.filterwarnings("ignore:projection mode")
def test_segment_stays_on_the_result_when_a_mask_becomes_labels(session):
    viewer = session.viewer
    viewer.add_image(IMAGE, name="a")
    session.press(session.open(ROF), "Run")
    widget = session.open("Segment and score")
    viewer.layers.selection.active = viewer.layers["a rof residual"]
    for dtype in ("uint8", "float32"):
        viewer.add_image((CLEAN > 100).astype(dtype), name="mask")
        session.settle(widget)
        _convert_to_labels(viewer.layers)
        session.settle(widget)
        assert widget.source.value.name == "a rof denoised"


def test_segment_takes_a_result_of_compare(session):
    viewer = session.viewer
    truth = viewer.add_labels(np.stack([CLEAN > 100] * 6).astype(np.uint8))
    viewer.add_image(MOVIE)
    compare = session.open("Compare methods")
    for name, box in compare.methods.items():
        box.value = name == "rof"
    compare.truth.value = truth
    session.press(compare, "Run")
    compare.view.value = "residual"
    widget = session.open("Segment and score")
    widget.truth.value = truth
    compare.table.selectRow(0)
    session.settle(widget)
    assert f"Dice {compare.comparison.table['dice'][0]:.4f}" in widget.score.value


@pytest.mark.parametrize("previewing", [False, True])
def test_a_key_flips_through_the_outputs_and_the_wipe_shows_both(session, whole_napari, qtbot, previewing):
    viewer = session.viewer
    viewer.add_image(RNG.poisson(np.where(np.indices((128, 128))[0] > 64, 400, 10)), name="a")
    widget = session.open(ROF)
    raw = session.picture()
    widget.preview.value = previewing
    session.settle(widget) if previewing else session.press(widget, "Run")
    denoised = session.picture()
    for role in ("residual", "residual in noise units", "edges", "raw"):
        qtbot.keyClick(canvas_of(viewer).native, Qt.Key.Key_N)
        session.settle(widget)
        top = [layer for layer in viewer.layers if layer.visible][-1]
        assert widget.judging.view.value == role
        assert top.colorbar.visible == bool(widget.judging.legend.value) == (role != "raw")
        if role.startswith("residual"):
            bright = viewer.layers["a"].data > 100
            ratio = top.data[bright].std() / top.data[~bright].std()
            assert ratio == pytest.approx(40**0.5 if role == "residual" else 1, rel=0.25), widget.noise_found.value
    np.testing.assert_array_equal(session.picture(), raw)
    widget.judging.position.value = 40
    wiped, edge = session.picture(), round(0.4 * raw.shape[1])
    np.testing.assert_array_equal(wiped[:, : edge - 2], raw[:, : edge - 2])
    np.testing.assert_array_equal(wiped[:, edge + 2 :], denoised[:, edge + 2 :])
    widget.judging.wipe.value = False
    np.testing.assert_array_equal(session.picture(), denoised)


def test_the_residuals_eye_shows_it_above_the_result_and_other_channels(session):
    viewer = session.viewer
    viewer.layers.selection.active = channels(viewer)[0]
    session.press(session.open(ROF), "Run")
    before = session.visible
    viewer.layers["a rof residual"].visible = True
    assert session.visible[-1] == "a rof residual"
    viewer.layers["a rof residual"].visible = False
    assert session.visible == before


def test_a_flat_looking_result_gets_its_own_contrast(session):
    viewer = session.viewer
    source = viewer.add_image(add_noise(shapes(128, 128) / 20, 15))
    widget = session.open(ROF)
    widget.preview.value = True
    session.settle(widget)
    previewed = viewer.layers[-1].contrast_limits
    session.press(widget, "Run")
    assert viewer.layers[-1].contrast_limits == pytest.approx(previewed, abs=0.5)
    assert np.ptp(previewed) < np.ptp(source.contrast_limits) / 4
    widget.settings.bin.value = 4
    session.press(widget, "Run")
    assert np.ptp(viewer.layers[-1].contrast_limits) < np.ptp(source.contrast_limits) / 4

    cell = viewer.add_image(add_noise(np.pad(np.full((30, 30), 200.0), (170, 0))))
    viewer.scene.camera.update({"center": (0, 50, 50), "zoom": 12})
    widget.preview.value = True
    session.settle(widget)
    assert viewer.layers[-1].data.max() < 50
    assert viewer.layers[-1].contrast_limits == cell.contrast_limits


@pytest.mark.parametrize(
    "options",
    [
        {"temporal": True},
        {"halves": True},
        {"bin": 2, "defects": False},
        {"twin": MOVIE[::-1]},
        {"flatten": 12, "bidirectional": True},
    ],
    ids=list,
)
def test_run_preview_and_snippet_equal_python(session, options):
    viewer = session.viewer
    twin = viewer.add_image(MOVIE[::-1], visible=False)
    source = viewer.add_image(MOVIE, scale=(1, 0.5, 0.25), translate=(0, 3, -7), rotate=20)
    twin.scale, twin.translate = source.scale, source.translate
    widget = session.open(ROF)
    for name, value in options.items():
        getattr(widget.settings, name).value = twin if name == "twin" else value
    widget.preview.value = True
    session.settle(widget)
    preview, expected = viewer.layers[-1], td.denoise(MOVIE, "rof", **options)
    at, place = viewer.dims.current_step[0], preview.data_to_world((0,) * preview.ndim)
    assert rms(preview.data - (expected.denoised if "halves" in options else expected.denoised[at])) < 0.5
    session.press(widget, "Run")
    result, namespace = viewer.layers[-1], {"viewer": viewer}
    np.testing.assert_array_equal(result.data, expected.denoised)
    doubts = said(expected.notes, "viewer", doubts=True)
    assert widget.status.value == " ".join(said(expected.notes, "viewer", doubts=False))
    assert widget.doubt.value == "\n".join(doubts)
    assert ("T" in image_of(result).axes) == ("temporal" in options)
    step = options.get("bin", 1)
    for pixel, world in ((0, place), (5, result.data_to_world((5,) * result.ndim))):
        np.testing.assert_allclose(world[-2:], source.data_to_world([0, *[pixel * step + (step - 1) / 2] * 2])[1:])
    assert ("frames" in widget.judging.view.choices) == ("temporal" in options)
    session.press(widget, "Copy as Python")
    exec(QApplication.clipboard().text(), namespace)
    np.testing.assert_array_equal(namespace["result"].denoised, result.data)
    session.settle(session.open("Noise and residual plots"))
    assert not session.messages


def test_ticking_channels_together_stacks_the_layers_of_a_files_channels(session, tmp_path):
    channels = RNG.poisson(np.stack([CLEAN, CLEAN / 10])).astype(np.uint16)
    td.write(tmp_path / "two.ome.tif", channels, axes="CYX", spacing=(None, 0.5, 0.25), units="um")
    layers = session.viewer.open(tmp_path / "two.ome.tif", plugin="napari-texden")
    session.viewer.layers.selection = layers[:1]
    widget = session.open(ROF)
    widget.settings.joint.value = True
    session.press(widget, "Run")
    result = session.viewer.layers[-1]
    np.testing.assert_array_equal(result.data, td.denoise(channels, "rof", axes="CYX", joint=True).denoised)
    np.testing.assert_array_equal(result.scale, (1, 0.5, 0.25))
    session.viewer.layers.selection = layers[:1]
    session.settle(widget)
    assert not widget.settings.joint.value
    assert not session.messages


def test_halves_of_a_lazy_movie_stay_under_their_channels_slider(session, qtbot):
    movie = RNG.poisson(np.stack([[CLEAN] * 4, [CLEAN / 4] * 4]))
    session.viewer.add_image(da.from_array(movie, (1, 1, -1, -1)), axis_labels="ctyx")
    widget = session.open(ROF)
    widget.settings.halves.value = True
    session.press(widget, "Run")
    result = session.viewer.layers[-1]
    assert (result.axis_labels, session.messages) == (tuple("ctyx"), [])
    assert rms(np.asarray(result.data[:, 3]) - td.denoise(movie, "rof", axes="CTYX", halves=True).denoised) < 0.01
    qtbot.waitUntil(lambda: result.loaded)


@pytest.mark.parametrize("kind", ["shapes", "labels"])
def test_a_marked_background_gives_the_noise(session, kind):
    viewer, mask = session.viewer, np.zeros(MOVIE.shape, np.uint8)
    mask[2, 10:60, 5:55] = 1
    box = [[2, y, x] for y, x in ((19, 9), (119, 9), (119, 109), (19, 109))]
    marks = viewer.add_shapes([box]) if kind == "shapes" else viewer.add_labels(mask, scale=(1, 2, 2))
    viewer.add_image(MOVIE, scale=(1, 2, 2))
    widget = session.open(ROF)
    widget.settings.background.value = marks
    session.press(widget, "Run")
    expected = td.denoise(MOVIE, "rof", noise=td.estimate_noise(MOVIE, where=mask))
    np.testing.assert_array_equal(viewer.layers[-1].data, expected.denoised)
    if kind == "shapes":
        marks.data = [np.divide(box, (1, 9, 9))]
        session.settle(widget)
        assert "Too little background" in widget.noise_found.value


def test_a_doubt_is_shown_before_and_after_a_run(session, monkeypatch):
    plan = planning.plan

    def doubting(*args, **options):
        recipe = plan(*args, **options)
        return recipe.model_copy(update={"plans": (recipe.plans[0].model_copy(update={"doubt": "noise_left"}),)})

    monkeypatch.setattr(planning, "plan", doubting)
    session.viewer.add_image(IMAGE)
    widget = session.open(ROF)
    widget.preview.value = True
    session.settle(widget)
    assert (widget.doubt.value, widget.doubt.visible) == (worded(DOUBTS["noise_left"], "viewer"), True)
    session.press(widget, "Run")
    assert (widget.doubt.value, widget.doubt.visible) == (worded(DOUBTS["noise_left"], "viewer"), True)


def test_panning_starts_only_the_preview(session, monkeypatch):
    session.viewer.add_image(IMAGE)
    widget = session.open(ROF)
    widget.preview.value = True
    session.settle(widget)
    monkeypatch.setattr(denoiser.Denoiser, "_warm_up", lambda _: None)
    started, start = [], tasks.Task.start
    monkeypatch.setattr(tasks.Task, "start", lambda *args: started.append(1) or start(*args))
    for zoom in (0.9, 4):  # The first leaves the same pixels on screen.
        session.viewer.scene.camera.zoom *= zoom
        session.settle(widget)
    assert len(started) == 1


def test_compiling_starts_on_opening_shows_progress_and_suits_the_source(session, qtbot, monkeypatch):
    compiled, done = threading.Event(), []

    def warm_up(options, progress):
        compiled.wait(30)
        planning.warm_up(options, progress)
        done.append(options)

    monkeypatch.setattr(denoiser, "_warm", set())
    monkeypatch.setattr(denoiser, "warm_up", warm_up)
    monkeypatch.setattr(activity, "is_compiling", lambda: not compiled.is_set())
    monkeypatch.setattr(activity, "_USUAL_COMPILE", 1)
    monkeypatch.setattr(activity, "_PAUSE", 0.2)
    widget = session.open(ROF)
    qtbot.waitUntil(lambda: widget.progress.visible and 10 < widget.progress.value < 100)
    assert "Compiling" in widget.activity.line.value
    compiled.set()
    qtbot.waitUntil(lambda: bool(done) and not widget.progress.visible, timeout=60_000)
    assert done == [Options(method="rof")]
    session.viewer.add_image(MOVIE)
    qtbot.waitUntil(lambda: len(done) == 3, timeout=60_000)
    assert done[1:] == [Options(method="rof", volumetric=True), Options(method="rof", temporal=True)]


def test_closing_with_the_preview_on_and_reopening_is_quiet(session, qtbot, monkeypatch):
    viewer, raised = session.viewer, []
    monkeypatch.setattr(sys, "unraisablehook", raised.append)
    viewer.add_image(IMAGE, name="a")
    for _ in range(2):
        dock, widget = viewer.window.add_plugin_dock_widget("napari-texden", ROF)
        widget.preview.value = True
        session.settle(widget)
        dock.destroyOnClose()
        del dock, widget
        qtbot.wait(20)
        gc.collect()
    viewer.add_image(TWIN, name="b")
    assert (raised, session.names, session.messages, dict(viewer.keymap)) == ([], ["a", "b"], [], {})


def test_a_closed_widget_may_be_collected_on_a_workers_thread(session, qtbot):
    """Qt then destroys it later, and calls what is connected to that. An emptied function crashes the process."""
    gc.disable()
    try:
        widget = session.viewer.window.add_plugin_dock_widget("napari-texden", "Cartoon pyramid")[1]
        session.viewer.window.remove_dock_widget(widget.native)
        qtbot.wait(20)
        reference = weakref.ref(widget)
        del widget
        (thread := threading.Thread(target=gc.collect)).start()
        thread.join()
    finally:
        gc.enable()
    qtbot.wait(20)
    assert reference() is None


def test_a_layer_with_a_colour_bar_can_be_removed(session, whole_napari, qtbot):
    """Without the guard the process crashes."""
    session.viewer.add_image(IMAGE)
    widget = session.open(ROF)
    for widget.strength.value in (1, 2):
        session.press(widget, "Run")
        widget.judging.view.value = "residual"
        qtbot.wait(50)
        del session.viewer.layers[-2]
        qtbot.wait(50)
    assert session.picture().any()


def test_a_folders_thread_leaves_the_windows_warnings_alone():
    inside, warned, found = threading.Event(), threading.Event(), []

    def work():
        with caught_warnings() as caught:
            inside.set()
            warned.wait(30)
            warnings.warn("the file's", stacklevel=1)
        found.extend(caught)

    with pytest.warns(UserWarning, match="the window's"):
        (thread := threading.Thread(target=work)).start()
        inside.wait(30)
        warnings.warn("the window's", stacklevel=1)
        warned.set()
        thread.join()
    assert found == ["the file's"]
