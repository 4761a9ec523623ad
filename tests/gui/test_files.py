"""Axes, calibration and channels, from files and back to them."""

import numpy as np
import pytest
import zarr
from helpers import add_noise, shapes
from napari.components import ViewerModel
from qtpy.QtWidgets import QFileDialog
from vendor_helpers import write_lif

import napari_texden as td
from napari_texden.io import plugin
from napari_texden.methods import METHODS
from napari_texden.widgets.layers import axes

ROF = METHODS["rof"].title
STACK = add_noise(np.stack([shapes()] * 5)).astype(np.float32)
HYPERSTACK = np.stack([STACK, STACK[::-1] / 30], axis=1)


@pytest.fixture
def hyperstack(tmp_path):
    td.write(tmp_path / "a.tif", HYPERSTACK, axes="ZCYX", spacing=(0.3, None, 0.1, 0.1), units="um")
    return tmp_path / "a.tif"


def test_a_layer_from_naparis_reader_takes_the_files_axes_and_voxel(session, hyperstack, tmp_path):
    viewer = session.viewer
    viewer.open(hyperstack, plugin="napari")
    widget = session.open(ROF)
    assert widget.axes_line.text.value == "5 slices (Z) x 2 channels, 0.3 x 0.1 x 0.1 µm"
    widget.settings.volumetric.value = True
    session.press(widget, "Run")
    expected = td.denoise(HYPERSTACK, "rof", axes="ZCYX", volumetric=True, spacing=(0.3, 0.1, 0.1))
    np.testing.assert_array_equal(viewer.layers[-1].data, expected.denoised)
    viewer.layers[-1].save(str(tmp_path / "b.ome.tif"))
    assert (td.read(tmp_path / "b.ome.tif").axes, td.read(tmp_path / "b.ome.tif").spacing[0]) == ("ZCYX", 0.3)
    session.press(session.open("Segment and score"), "Run")
    mask = viewer.layers[-1].data > 0
    assert mask[:, 1].mean() == pytest.approx(mask[:, 0].mean(), rel=0.1)

    split = viewer.open(hyperstack, plugin="napari", channel_axis=1)[1]
    assert axes.in_words(split) == "5 slices (Z), 0.3 x 0.1 x 0.1 µm"


@pytest.mark.parametrize("name", ["b.ome.tif", "b.ome.zarr"])
def test_channels_open_as_layers_and_save_as_one_file(session, qtbot, hyperstack, tmp_path, name):
    viewer = session.viewer
    first, second = viewer.open(hyperstack, plugin="napari-texden")
    qtbot.waitUntil(lambda: viewer.layers.selection == {first, second})
    np.testing.assert_array_equal(second.data, HYPERSTACK[:, 1])
    first.name, first.colormap, second.name, second.colormap = "DNA", "blue", "actin", "#ff8000"
    viewer.layers.save(str(tmp_path / name), plugin="napari-texden")
    assert session.messages == [f"Saved {tmp_path / name}"]
    first, second = viewer.open(tmp_path / name, plugin="napari-texden")
    assert (first.name, first.colormap.name, second.name, second.blending) == ("b DNA", "blue", "b actin", "additive")
    np.testing.assert_array_equal(second.data, HYPERSTACK[:, 1])
    np.testing.assert_allclose(second.colormap.colors[-1], (1, 128 / 255, 0, 1))
    np.testing.assert_allclose(second.scale, (0.3, 0.1, 0.1))
    assert (second.axis_labels, str(second.units[0])) == (("z", "y", "x"), "micrometer")


def test_a_large_pyramid_opens_lazily_with_its_levels(session, tmp_path):
    group = zarr.open_group(tmp_path / "big.zarr", mode="w", zarr_format=2)
    for level, side in enumerate((8192, 512)):
        group.create_array(str(level), shape=(side, side), chunks=(512, 512), dtype="u1")
    group.attrs["multiscales"] = [{"axes": ["y", "x"], "datasets": [{"path": "0"}, {"path": "1"}]}]
    (layer,) = session.viewer.open(tmp_path / "big.zarr", plugin="napari-texden")
    assert [(level.shape[0], hasattr(level, "dask")) for level in layer.data] == [(8192, True), (512, True)]
    assert plugin.get_reader(str(tmp_path)) is None


def test_a_plain_tiff_is_still_saved_by_napari(npe2pm):
    for name in ("napari-texden", "napari"):
        npe2pm.register(name)
    assert [npe2pm.get_writer(name, ["image"])[0].plugin_name for name in ("a.tif", "a.ome.tif")] == [
        "napari",
        "napari-texden",
    ]
    assert npe2pm.get_writer("a", ["image"])[1] == "a.ome.tif"  # It is also the first in the dialog.


def test_one_series_opens_and_the_others_are_offered(session, qtbot, tmp_path):
    pytest.importorskip("liffile")
    viewer, data = session.viewer, STACK.clip(0, 255).astype("u1")
    axes = [[(1, 72, 1), (2, 64, 72), (3, n, 72 * 64)] for n in (5, 3, 2)]
    write_lif(tmp_path / "a.lif", [((0,), own, data[: own[2][1]].tobytes()) for own in axes])
    (first,) = viewer.open(tmp_path / "a.lif", plugin="napari-texden")
    qtbot.waitUntil(lambda: any("Series" in name for name in viewer.window.dock_widgets))
    widget = session.open("Series of a file")
    assert (widget.names.count(), widget.names.currentRow(), viewer.dims.nsteps[0]) == (3, 0, 5)
    widget.names.setCurrentRow(1)
    session.press(widget, "Open")
    assert (first in viewer.layers, len(viewer.layers), viewer.dims.nsteps[0]) == (False, 1, 3)
    viewer.layers[0].name = "mine"
    widget.names.setCurrentRow(2)
    session.press(widget, "Open")
    assert (session.names[0], session.visible) == ("mine", session.names[1:])
    np.testing.assert_array_equal(viewer.layers[1].data, data[:2])
    assert not session.messages

    with pytest.MonkeyPatch.context() as patch, pytest.warns(UserWarning, match="Only one series"):
        patch.setattr("napari.current_viewer", lambda: None)
        assert len(ViewerModel().open(tmp_path / "a.lif", plugin="napari-texden")) == 1


def test_few_counts_and_hot_pixels_do_not_open_black(session, qtbot, tmp_path):
    counts = np.random.default_rng(0).poisson(3, (5, 100, 100))
    hot = counts.copy()
    hot[0, 0, 0] = 60_000
    for name, data in (("a.tif", counts.astype("u1")), ("b.tif", hot.astype("u2")), ("c.tif", STACK)):
        td.write(tmp_path / name, data, axes="TYX")
    assert "contrast_limits" not in plugin.layers_of(tmp_path / "c.tif")[0][1]
    a, b = (session.viewer.open(tmp_path / name, plugin="napari-texden")[0] for name in ("a.tif", "b.tif"))
    qtbot.waitUntil(lambda: (a.contrast_limits_range[1], b.contrast_limits_range[1]) == (255, 60_000))
    assert [*a.contrast_limits, *b.contrast_limits] == pytest.approx([0, 11, 0, 11], abs=1)


@pytest.mark.filterwarnings("ignore:The frame times of nd2_no_frame_times", "ignore:The data bar")
def test_vendor_files_open_with_their_channels(session, data_dir):
    for path in (data_dir / "vendor").glob("*_*.*"):
        assert all(options["axis_labels"][-2:] == ["y", "x"] for _, options, _ in plugin.layers_of(path))
    added = session.viewer.open(data_dir / "vendor" / "czi_tcz.czi", plugin="napari-texden")
    assert [layer.name for layer in added] == ["czi_tcz LED555", "czi_tcz LED470"]
    assert axes.in_words(added[0]) == "3 frames (T) x 5 slices (Z), 0.32 x 0.0906 x 0.0906 µm"


def test_a_correction_and_the_ticks_belong_to_the_layer(session):
    viewer = session.viewer
    stack = viewer.add_image(HYPERSTACK)
    widget, other = session.open(ROF), session.open("Compare methods")
    assert "guess" in widget.axes_line.text.value
    widget.axes.value = "ZC"
    session.press(widget, "Run")
    assert "names 2 axes" in session.messages[0]
    widget.axes.value, widget.axes_line.voxel.value = "zcyx", "400 x 100 x 100,5 nm"
    widget.settings.volumetric.value = True
    assert other.axes_line.text.value == "5 slices (Z) x 2 channels, 400 x 100 x 100 nm"
    assert widget.settings.request(stack).options.spacing == (400, None, 100, 100.5)

    viewer.add_image(STACK[0])
    assert not (widget.axes.value or widget.settings.volumetric.value or widget.settings.temporal.enabled)
    session.press(widget, "Run")
    np.testing.assert_array_equal(viewer.layers[-1].data, td.denoise(STACK[0], "rof").denoised)
    viewer.layers.selection.active = stack
    assert widget.settings.volumetric.value


def test_a_folder_runs_with_the_settings_and_is_summed_up(session, monkeypatch, hyperstack, tmp_path):
    (tmp_path / "broken.tif").write_text("no image")
    folders = iter([str(tmp_path), str(tmp_path / "out")] * 3)
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: next(folders))
    widget = session.open(ROF)
    widget.strength.value = 2
    session.press(widget, "Run on a folder")
    expected = td.denoise(HYPERSTACK, "rof", axes="ZCYX", strength=2).denoised
    np.testing.assert_array_equal(td.read(tmp_path / "out" / "a_denoised.tif").data, expected)
    assert widget.status.value == f"Denoised 1 of 2 images into {tmp_path / 'out'}. 1 failed."
    assert widget.doubt.value.startswith("broken.tif: ")
    session.press(widget, "Run on a folder")
    assert "1 skipped, as done before" in widget.status.value
    widget.strength.value = 1
    session.press(widget, "Run on a folder")
    assert "done before" not in widget.status.value
    assert "a.tif: Its output was made with other settings (strength 2.0, not 1.0)" in widget.doubt.value
    np.testing.assert_array_equal(td.read(tmp_path / "out" / "a_denoised.tif").data, expected)
    widget.on_tick()
    assert widget.redo_button.visible
    session.press(widget, "Replace")
    assert td.Recipe.load(tmp_path / "out" / "a_denoised.tif.recipe.json").strength == 1
