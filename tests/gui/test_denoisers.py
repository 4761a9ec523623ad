import threading

import dask.array as da
import numpy as np
import pytest
from helpers import PAPERS, add_noise, rms, shapes
from napari.settings import get_settings
from qtpy.QtWidgets import QApplication
from scipy.ndimage import gaussian_filter as blur

import napari_texden as td
from napari_texden import simulate
from napari_texden.methods import METHODS
from napari_texden.pipeline.applying.job import Job
from napari_texden.widgets.denoiser import running

STACK = add_noise(np.stack([shapes()] * 3))
ROF = METHODS["rof"].title
PLACED = {"scale": (2, 0.5, 0.25), "translate": (4, -30, 9), "rotate": 30, "units": ("um",) * 3}


def same_place(layer, other, corner=0):
    point = np.arange(other.ndim) + 1.0
    return np.allclose(layer.data_to_world(point), other.data_to_world(point + corner)) and layer.units == other.units


@pytest.mark.parametrize("method", ["auto", *PAPERS])
def test_every_denoiser_adds_its_layers(session, method):
    affine = np.eye(4) + np.diag([0, 0.1, 3], 1)
    source = session.viewer.add_image(
        STACK,
        name="a",
        colormap="green",
        contrast_limits=(9, 200),
        affine=affine,
        axis_labels="zyx",
        **PLACED,
    )
    widget = session.open(METHODS[method].title)
    session.press(widget, "Run")
    expected = td.denoise(STACK, method, axes="ZYX")
    for role, data in {"denoised": expected.denoised, "residual": expected.residual, **expected.maps}.items():
        layer = session.viewer.layers[f"a {method} {METHODS[method].map_titles.get(role, role)}"]
        np.testing.assert_array_equal(layer.data, data)
        assert same_place(layer, source)
        assert len(layer.name.split()[2]) > 2 and layer.metadata["role"] == role
        assert (layer.visible, layer.axis_labels) == (role == "denoised", source.axis_labels)
        assert td.Recipe(**layer.metadata["recipe"]) == expected.recipe
    top, residual = session.viewer.layers[-1], session.viewer.layers[-2]
    assert (top.name, top.colormap.name, top.contrast_limits) == (f"a {method} denoised", "green", [9, 200])
    assert residual.contrast_limits[0] == -residual.contrast_limits[1]
    assert widget.noise_found.value.startswith("Gaussian noise, σ 1")
    assert not session.messages


def test_it_follows_the_selection_and_overwrites_nothing(session):
    viewer, widget = session.viewer, session.open(ROF)
    session.press(widget, "Run")
    assert "no image layer" in session.messages[0]
    first, mine = viewer.add_image(STACK, name="a"), viewer.add_image(np.zeros((4, 4)), name="a rof denoised")
    assert widget.source.value is mine
    viewer.layers.selection.active = first
    for _ in range(2):
        session.press(widget, "Run")
        assert widget.source.value is first
    assert len(viewer.layers) == 5
    assert not mine.data.any()


def test_rgb_settings_and_the_paper_preset(session, tmp_path):
    image = add_noise(np.stack([shapes()] * 4, axis=-1)).clip(0, 255).astype(np.uint8)
    session.viewer.add_image(image, name="a")
    widget = session.open(METHODS["li"].title)
    widget.settings.preset.value, widget.settings.sigma.value, widget.strength.value = "paper", "14,5", 1.5
    assert widget.settings.parameters.controls["k"].value == "0.005"
    widget.settings.parameters.controls["channels"].value = 3
    session.press(widget, "Run")
    expected = td.denoise(image, "li", axes="YXS", preset="paper", noise=14.5, strength=1.5, channels=3)
    np.testing.assert_array_equal(session.viewer.layers[-1].data, expected.denoised.round().clip(0, 255))
    assert [layer.rgb for layer in session.viewer.layers] == [True, False, True, True]
    result = session.viewer.layers[-1]
    assert rms(result.thumbnail - session.viewer.layers[0].thumbnail.astype(float)) < 15
    result.save(str(tmp_path / "a.png"))
    np.testing.assert_array_equal(td.read(tmp_path / "a.png").data, result.data)
    widget.judging.view.value = "residual in noise units"
    session.settle(widget)
    assert 0.5 < session.viewer.layers["a li residual in noise units"].data.std() < 1.5
    widget.judging.refresh()
    assert "Mid-grey" in widget.judging.legend.value and "Red" not in widget.judging.legend.value
    assert widget.judging.view.native.itemText(4) == "texture function (g)"


def test_volumetric_uses_the_scale_and_spares_particles(session):
    layer = session.viewer.add_image(STACK, scale=(3, 1, 1), axis_labels=("particle", "y", "x"))
    widget = session.open(ROF)
    assert not widget.settings.volumetric.enabled
    assert widget.axes_line.text.value.startswith("3 particles")
    widget.axes.value = "ZYX"
    widget.settings.volumetric.value = widget.preview.value = True
    session.settle(widget)
    preview = session.viewer.layers[-1].data
    session.press(widget, "Run")
    expected = td.denoise(layer.data, "rof", volumetric=True, spacing=(3, 1, 1)).denoised
    np.testing.assert_array_equal(session.viewer.layers[-1].data, expected)
    np.testing.assert_array_equal(preview, expected[1:2])
    assert not session.open(METHODS["li"].title).settings.volumetric.enabled


def test_bad_input_is_a_notification(session):
    session.viewer.add_image(STACK - 100)
    widget = session.open(ROF)
    widget.settings.noise.value = "speckle"
    session.press(widget, "Run")
    widget.settings.noise.value, widget.settings.parameters.controls["weight"].value = "auto", "<b>-1"
    session.press(widget, "Run")
    assert "positive image" in session.messages[0]
    assert "weight must be a number, not '‹b›-1'" in session.messages[1]
    assert len(session.viewer.layers) == 1
    assert widget.run_button.enabled


@pytest.mark.parametrize("how", ["cancel", "remove the layer", "close the dock", "close the viewer"])
def test_stopping_mid_run_leaves_nothing(session, qtbot, monkeypatch, how):
    started, ended = threading.Event(), threading.Event()

    def endless(inputs, recipe, prior, progress):
        started.set()
        try:
            while not ended.wait(0.005):
                progress(0.5)
        finally:
            ended.set()

    monkeypatch.setattr(running, "compute", endless)
    viewer, widget = session.viewer, session.open(ROF)
    layer = viewer.add_image(STACK)
    widget.run_button.native.click()
    qtbot.waitUntil(lambda: started.is_set() and widget.progress.value > 0, timeout=60_000)
    {
        "cancel": widget.cancel_button.native.click,
        "remove the layer": lambda: viewer.layers.remove(layer),
        "close the dock": lambda: viewer.window.remove_dock_widget(widget.native),
        "close the viewer": viewer.close,
    }[how]()
    qtbot.waitUntil(ended.is_set, timeout=60_000)
    qtbot.wait(50)
    assert len(viewer.layers) == (how in ("cancel", "close the dock"))
    assert not session.messages


def test_recipes_and_the_python_snippet_reproduce_the_layer(session, choose_file, tmp_path):
    viewer = session.viewer
    viewer.add_labels((shapes() > 150).astype(np.uint8), name="keep")
    viewer.add_image(STACK, name='it\'s "a"\n')
    widget = session.open(METHODS["gilboa"].title)
    widget.strength.value, widget.settings.prior.value = 2, viewer.layers["keep"]
    choose_file(tmp_path / "r.json")
    for text in ("Run", "Save recipe", "Copy as Python"):
        session.press(widget, text)
    made, namespace = viewer.layers[-1].data, {"viewer": viewer}
    exec(QApplication.clipboard().text(), namespace)
    np.testing.assert_array_equal(namespace["result"].denoised, made)
    assert rms((made - STACK)[:, shapes() > 150]) < 1

    viewer.add_image(STACK * 3)
    assert widget.settings.prior.value is None
    widget.strength.value, widget.settings.prior.value = 1, viewer.layers["keep"]
    session.press(widget, "Load recipe")
    session.press(widget, "Run")
    assert td.Recipe(**viewer.layers[-1].metadata["recipe"]) == td.Recipe.load(tmp_path / "r.json")
    session.press(session.open(ROF), "Load recipe")
    assert "is for gilboa" in session.messages[0]


def test_the_preview_follows_the_view_and_equals_the_run(session):
    viewer, image = session.viewer, add_noise(np.stack([shapes(300, 340)] * 3))
    source = viewer.add_image(image, name="image", **PLACED)
    widget = session.open(ROF)

    def check(strength=1.0):
        session.settle(widget)
        assert session.names == ["image", "rof preview"]
        assert viewer.layers.selection.active is source
        preview = viewer.layers[-1]
        corner = np.round(source.world_to_data(preview.data_to_world((0, 0, 0)))).astype(int)
        assert same_place(preview, source, corner)
        assert not preview.bounding_box.visible
        region = tuple(slice(start, start + length) for start, length in zip(corner, preview.data.shape, strict=True))
        assert rms(preview.data - td.denoise(image, "rof", strength=strength).denoised[region]) < 0.02 * 15
        return corner.tolist(), preview.data.shape

    widget.preview.value = True
    assert check() == ([1, 0, 0], (1, 300, 340))
    viewer.dims.set_current_step(0, 2)
    viewer.scene.camera.zoom *= 6
    zoomed, shape = check()
    assert zoomed[0] == 2
    assert max(shape) < 200
    viewer.scene.camera.center = np.add(viewer.scene.camera.center, (0, 9, 9))
    for strength in (3, 0.5, 2):  # Only the last one may arrive.
        widget.strength.value = strength
        QApplication.processEvents()
    assert check(2)[0] != zoomed
    source.contrast_limits, source.translate = (20, 90), (4, -28, 9)
    check(2)
    assert viewer.layers[-1].contrast_limits == [20, 90]
    viewer.dims.ndisplay = 3
    assert check(2)[1][0] == 3
    viewer.dims.ndisplay = 2
    widget.preview.value = False
    assert session.names == ["image"]


@pytest.mark.parametrize("end", ["run", "hide", "close", "delete"])
def test_the_preview_of_a_transposed_view_goes_away(session, end):
    viewer = session.viewer
    viewer.add_image(STACK, name="a")
    viewer.dims.order = (1, 0, 2)
    widget = session.open(ROF)
    widget.preview.value = True
    session.settle(widget)
    row = viewer.dims.current_step[1]
    np.testing.assert_allclose(viewer.layers[-1].data, td.denoise(STACK, "rof").denoised[:, row : row + 1], atol=0.5)
    {
        "run": lambda: session.press(widget, "Run"),
        "hide": widget.native.parent().hide,
        "close": lambda: viewer.window.remove_dock_widget(widget.native),
        "delete": lambda: (viewer.layers.pop(), widget.strength.changed.emit(1), session.settle(widget)),
    }[end]()
    assert "rof preview" not in session.names
    assert not widget.preview.value


def test_a_multiscale_layer_is_read_at_full_resolution(session):
    image = add_noise(shapes(900, 1000))
    session.viewer.add_image([image, image[::2, ::2], image[::4, ::4]])
    widget = session.open(ROF)
    widget.preview.value = True
    session.settle(widget)
    assert session.viewer.layers[-1].data.shape == (768, 768)
    assert session.viewer.layers[-1].bounding_box.visible
    session.press(widget, "Run")
    np.testing.assert_array_equal(session.viewer.layers[-1].data, td.denoise(image, "rof").denoised)


def test_a_huge_lazy_pyramid_gives_a_lazy_pyramid(session):
    rng = da.random.default_rng(0)
    session.viewer.add_image([rng.normal(size=(n, n), chunks=512) for n in (8192, 2048, 512)], contrast_limits=(-3, 3))
    session.press(session.open(ROF), "Run")
    denoised = session.viewer.layers[-1]
    assert [(type(level), level.shape[0]) for level in denoised.data] == [(da.Array, n) for n in (8192, 2048, 512)]


def test_lazy_slices_are_computed_once_and_off_the_gui_thread(session, qtbot, monkeypatch):
    viewer, image = session.viewer, add_noise(np.stack([shapes(400, 400)] * 6))
    viewer.add_image(da.from_array(image, (1, 400, 400)))
    widget = session.open(ROF)
    session.press(widget, "Run")
    assert all(isinstance(layer.data, da.Array) for layer in viewer.layers)
    result = viewer.layers[-1]
    qtbot.waitUntil(lambda: result.loaded)
    runs, run, allowed = [], Job.run, threading.Event()
    monkeypatch.setattr(Job, "run", lambda *args: runs.append(allowed.wait(30)) or run(*args))
    viewer.dims.set_current_step(0, 5)
    qtbot.waitUntil(lambda: widget.progress.visible and "Computing" in widget.activity.line.value)
    allowed.set()
    for step in (5, 4, 5, 4):
        viewer.dims.set_current_step(0, step)
        qtbot.waitUntil(lambda: result.loaded)
    for role in ("residual", "residual in noise units"):
        widget.judging.view.value = role
        session.settle(widget)
        qtbot.waitUntil(lambda: all(layer.loaded for layer in viewer.layers))
    assert runs == [True, True]
    viewer.layers.clear()
    assert not get_settings().experimental.async_


def test_a_run_that_would_not_fit_offers_ome_zarr(session, monkeypatch, choose_file, tmp_path):
    monkeypatch.setattr(
        running.psutil, "virtual_memory", lambda: type("Memory", (), {"available": 1000, "total": 10**9})
    )
    session.viewer.add_image(STACK, scale=(2, 1, 1), units=("nm",) * 3, axis_labels="zyx")
    widget = session.open(ROF)
    session.press(widget, "Run")
    assert "OME-Zarr" in widget.status.value
    assert widget.zarr_button.visible
    assert len(session.viewer.layers) == 1
    choose_file(tmp_path / "big.ome.zarr")
    session.press(widget, "Write to OME-Zarr")
    written = td.read(tmp_path / "big.ome.zarr")
    np.testing.assert_array_equal(written.data, td.denoise(STACK, "rof").denoised)
    np.testing.assert_array_equal(session.viewer.layers[-1].data, written.data)
    assert written.spacing == (2, 1, 1)
    assert f"Saved {tmp_path / 'big.ome.zarr'}" in widget.status.value


def test_the_grain_box_keeps_a_grain_and_the_note_names_it(session):
    noisy = blur(shapes(192, 192), 1) + blur(add_noise(np.zeros((192, 192)), 48), 0.9)
    source = session.viewer.add_image(noisy)
    widget = session.open("Total variation (ROF)")
    session.press(widget, "Run")
    assert "set Grain to specimen" in widget.status.value
    assert "grain=" not in widget.status.value
    session.viewer.layers.selection.active = source
    widget.settings.grain.value = "specimen"
    session.press(widget, "Run")
    kept = session.viewer.layers.selection.active
    assert kept.name.endswith("(grain specimen)")
    assert np.std(kept.data - noisy) < 2


def test_the_stripes_control_removes_them_into_a_layer_of_their_own(session):
    source = session.viewer.add_image(simulate.curtained(128).noisy, name="face")
    widget = session.open("Total variation (ROF)")
    control = widget.settings.stripes
    session.press(widget, "Run")
    assert "set Stripes to straight" in widget.status.value
    session.viewer.layers.selection.active = source
    control.kind.value, control.course.value = "auto", "steep"
    session.press(widget, "Run")
    assert "not 'steep'" in " ".join([widget.status.value, widget.doubt.value, *session.messages])
    control.course.value = "90,0"
    session.press(widget, "Run")
    (layer,) = (layer for layer in session.viewer.layers if "rof stripes" in layer.name)
    np.testing.assert_array_equal(layer.data, td.denoise(source.data, "rof", stripes=90).maps["stripes"])
    assert layer.contrast_limits[0] == -layer.contrast_limits[1]
    session.viewer.add_image(source.data.T)
    assert (control.kind.value, control.course.value) == ("off", "")
    control.value = (3.5, 70.0)
    assert widget.settings.options().stripes == (3.5, 70)


def test_segment_shows_a_doubt_for_an_empty_well(session):
    session.viewer.add_image(add_noise(np.zeros((96, 96))))
    widget = session.open("Segment and score")
    session.settle(widget)
    assert "no two classes" in widget.doubt.value
    widget.level.value = "20"
    session.settle(widget)
    assert widget.doubt.value == ""
