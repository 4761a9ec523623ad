"""Tables of objects, and settings that are saved."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import add_noise
from qtpy.QtCore import Qt
from scipy import ndimage

import napari_texden as td
from napari_texden.io.plugin import write_layers
from napari_texden.methods import METHODS
from napari_texden.widgets.layers import looks
from napari_texden.widgets.layers.canvas import canvas_of

ROF, SEGMENT, MEASURE = METHODS["rof"].title, "Segment and score", "Measure objects"
DISCS = ndimage.label(np.hypot(*(np.indices((64, 64)) % 32 - 16)) < 8)[0]
TWO = np.stack([add_noise(30.0 * DISCS, 2), add_noise(500.0 * (DISCS > 0), 40, 1)]).astype("f4")


@pytest.fixture
def channels(session, qtbot, tmp_path):
    (tmp_path / "in").mkdir()
    td.write(tmp_path / "in/two.ome.tif", TWO, axes="CYX")
    layers = session.viewer.open(tmp_path / "in/two.ome.tif", plugin="napari-texden")
    qtbot.wait(10)  # Opening selects all the channels, a moment later.
    session.viewer.layers.selection = [layers[1]]
    return layers


def test_the_table_has_every_channel_and_follows_corrections(session, channels, qtbot, choose_file, tmp_path):
    widget = session.open(SEGMENT)
    widget.min_size.value = 9
    session.press(widget, "Run")
    mask = session.viewer.layers[-1]
    mask.fill((16, 16), 0)
    choose_file(tmp_path / "o.csv")
    session.press(widget, "Save as CSV")
    table = pd.read_csv(tmp_path / "o.csv")
    assert (table.net_0 / table.pixels).tolist() == pytest.approx([60, 90, 120], abs=1)
    assert table.mean_intensity.tolist() == table.mean_1.tolist()
    qtbot.waitUntil(lambda: len(mask.features) == 3)
    mask.undo()
    qtbot.waitUntil(lambda: len(mask.features) == 4)
    session.viewer.layers.remove(mask)
    assert not widget.save_csv.enabled


def test_measure_takes_foreign_labels_and_the_raw_image_while_it_is_there(session):
    viewer = session.viewer
    labels = viewer.add_labels(DISCS, features={"index": [1], "kind": ["theirs"]})
    raw = viewer.add_image(TWO[0], name="a")
    session.press(session.open(ROF), "Run")
    session.press(widget := session.open(MEASURE), "Run")
    assert widget.rows["mean_0"][0] == f"{TWO[0][DISCS == 1].mean():.5g}"
    assert (widget.objects.doubt.value, list(labels.features)) == ("", ["index", "kind"])
    raw.data = raw.data + 1
    widget.source.value = viewer.layers["a rof denoised"]
    session.press(widget, "Run")
    assert "denoised image" in widget.objects.doubt.value


def test_a_movie_gets_one_set_of_labels_and_relative_traces(session, choose_file, tmp_path):
    viewer, movie = session.viewer, 50.0 + 100 * (DISCS > 2) * (np.arange(10) == 4)[:, None, None]
    truth = viewer.add_labels(np.stack([DISCS * (DISCS > 2) * (n == 1) for n in range(10)]))
    viewer.add_image(movie, axis_labels="tyx")
    widget = session.open(SEGMENT)
    widget.project.value, widget.truth.value = "activity", truth
    session.press(widget, "Run")
    assert (viewer.layers[-1].data.shape, "2 matched, 0 missed" in widget.score.value) == ((64, 64), True)
    assert widget.objects.line.value.startswith("Objects: 2, in 20 rows")
    widget = session.open(MEASURE)
    widget.marking.value, widget.dff.value = truth, True
    session.press(widget, "Run")
    assert widget.rows["dff_0"] == (["0"] * 4 + ["2"] + ["0"] * 5) * 2
    regions = (widget := session.open("Noise and residual plots")).regions
    regions.layer.value, regions.dff.value = truth, True
    regions.keep_up()
    session.settle(widget)
    choose_file(tmp_path / "t.csv")
    session.press(widget, "Save traces")
    assert pd.read_csv(tmp_path / "t.csv")["region 3 raw dF/F"].tolist() == [0] * 4 + [2] + [0] * 5


def test_a_recipe_and_settings_by_hand_replay_on_their_file(session, channels, choose_file, texden):
    viewer = session.viewer
    viewer.layers.selection = channels
    session.press(denoiser := session.open(ROF), "Run")
    results = [viewer.layers[f"{layer.name} rof denoised"] for layer in channels]
    choose_file("r.json")
    session.press(denoiser, "Save recipe")
    np.testing.assert_array_equal(td.denoise(TWO, recipe="r.json").denoised, [layer.data for layer in results])
    write_layers("both.tif", [layer.as_layer_data_tuple() for layer in results])
    assert (td.Recipe.load("both.tif.recipe.json"), td.read("both.tif").method) == (td.Recipe.load("r.json"), "rof")
    viewer.layers.selection = [results[1]]
    widget = session.open(SEGMENT)
    widget.rule.value, widget.min_size.value = "local", 9
    session.press(widget, "Run")
    widget.on_tick()
    choose_file("t.json")
    session.press(widget, "Save tuning")
    write_layers("mask.tif", [viewer.layers[-1].as_layer_data_tuple()])
    assert Path("mask.tif.tuning.json").read_text() == Path("t.json").read_text()
    texden("segment in/two.ome.tif -o m.tif --tuned t.json --labels")
    np.testing.assert_array_equal(td.read("m.tif").data, viewer.layers[-1].data)


def test_segment_runs_a_folder_and_replaces_other_settings(session, channels, tmp_path):
    widget, folders = session.open(SEGMENT), (tmp_path / "in", tmp_path / "out")
    for size, count in ((10**4, 0), (9, 0)):
        widget.min_size.value = size
        widget.folder.run(*folders)
        session.settle(widget)
        assert len(pd.read_csv(tmp_path / "out/objects.csv")) == count
    assert "min_size 10000, not 9" in widget.folder.doubt.value
    session.press(widget, "Replace")
    table = pd.read_csv(tmp_path / "out/objects.csv")
    assert (table.net_0 / table.pixels).tolist() == pytest.approx([30, 60, 90, 120], abs=1)
    assert widget.folder.line.value.startswith("Segmented 1 of 1")


def test_compare_shows_masks_and_dice_against_threshold(session):
    truth = session.viewer.add_labels(DISCS)
    session.viewer.add_image(add_noise(50.0 * (DISCS > 1), 2))
    widget = session.open("Compare methods")
    for name, box in widget.methods.items():
        box.value = name == "gaussian"
    widget.truth.value = truth
    session.press(widget, "Run")
    assert widget.curves.figure.axes[0].lines[0].get_ydata().max() == pytest.approx(6 / 7, abs=0.03)
    cell = widget.gallery.layers["gaussian"]
    widget.view.value = "mask"
    assert td.dice(cell.data, DISCS) == pytest.approx(widget.comparison.table.set_index("method").best_dice["gaussian"])
    widget.view.value = "misses and false hits"
    assert [cell.data[16, 16], cell.data[48, 48]] == [2, 1]


def test_compare_takes_strengths_and_keeps_the_map_of_a_run(session):
    source = session.viewer.add_image(TWO[1], name="a")
    session.press(session.open(METHODS["mttv"].title), "Run")
    session.viewer.layers.selection = [source]
    exponent, widget = session.viewer.layers["a mttv exponent (p)"].data, session.open("Compare methods")
    for name, box in widget.methods.items():
        box.value = name == "gaussian"
    widget.strengths.value = "1, 2"
    widget.existing.findItems("a mttv denoised", Qt.MatchFlag.MatchExactly)[0].setCheckState(Qt.CheckState.Checked)
    session.press(widget, "Run")
    errors = widget.comparison.table.set_index("method").estimated_error
    assert sorted(errors.dropna().index) == ["a mttv denoised", "gaussian", "gaussian x2"]
    widget.view.value = "map"
    np.testing.assert_array_equal((cell := widget.gallery.layers["a mttv denoised"]).data, exponent)

    def captions():
        drawn = canvas_of(session.viewer)._layer_overlay_to_visual[cell].values()
        return [one.node.text for one in drawn if one.node.visible and "kept" in getattr(one.node, "text", "")]

    assert captions() == ["low: detail kept"]
    cell.colorbar.visible = False
    assert captions() == []
    widget.view.value = "residual"
    assert (cell.colorbar.visible, captions()) == (True, [])


@pytest.mark.parametrize("method", ["rof", "gilboa", "li", "grasmair", "casaca", "mttv"])
def test_yellow_is_where_detail_was_kept(method):
    period = 25 if method == "grasmair" else 6  # It takes finer stripes for noise, and its map says so.
    texture = 60 * np.sin(2 * np.pi * np.arange(96) / period) * (np.arange(64) < 32)[:, None]
    role, values = next(iter(td.denoise(add_noise(texture, 5), method, noise=5).maps.items()))
    look = looks.look_for(role, values)
    kept, smoothed = look["colormap"].map(
        np.interp([values[:24].mean(), values[40:].mean()], look["contrast_limits"], (0, 1))
    )
    assert kept[1] > smoothed[1]
