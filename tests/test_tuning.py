import json
import re

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from helpers import add_noise

import napari_texden as td
from napari_texden import simulate
from napari_texden.analysis.tuning import painting
from napari_texden.analysis.tuning.tuned import Tuned
from napari_texden.arrays.layout import Layout

Y, X = np.indices((128, 128))
LEFT, RIGHT = (np.hypot(Y % 32 - 16, X % 32 - column) for column in (11, 21))
TRUTH = (np.minimum(LEFT, RIGHT) < 6.5) * (1 + (RIGHT < LEFT))
"""Sixteen pairs of touching discs, painted in two colours."""
NOISY = add_noise(40.0 * (TRUTH > 0) + X, 15)
TOP = Y < 64
QUICK = {"methods": ["rof"]}


@pytest.mark.parametrize("sign", [1, -1])
def test_tuning_finds_touching_objects_on_a_slope(sign):
    seen = []
    tuning = td.tune(sign * NOISY, TRUTH * TOP, where=TOP, progress=seen.append, **({} if sign > 0 else QUICK))
    elsewhere = td.dice(tuning.segmentation.mask, TRUTH, ~TOP)
    assert elsewhere > 0.93
    assert tuning.held_out_dice == pytest.approx(elsewhere, abs=0.03)
    assert tuning.dice == pytest.approx(td.dice(tuning.segmentation.mask, TRUTH, TOP), abs=0.005)
    assert tuning.segmentation.match(TRUTH).f1 > 0.95
    assert tuning.options["dark_objects"] == (sign < 0)
    again = td.segment(td.denoise(sign * NOISY, recipe=tuning.recipe).denoised, **tuning.options)
    np.testing.assert_array_equal(again.labels(), tuning.segmentation.labels())
    assert seen == sorted(seen)
    assert seen[-1] == 1


@pytest.mark.filterwarnings("ignore:Much of the noise is left")
def test_hollow_objects_are_filled():
    distance = np.hypot(Y % 32 - 16, X % 32 - 16)
    tuning = td.tune(add_noise(60.0 * (abs(distance - 9) < 2), 10), distance < 11, **QUICK)
    assert tuning.options["fill_holes"]
    assert tuning.held_out_dice > 0.95


def test_crowded_paint_does_not_turn_empty_slices_into_objects():
    crowd = np.hypot(Y % 16 - 7.5, X % 16 - 7.5) < 7.5
    dim = (Y // 16 + X // 16) % 2
    image = add_noise(np.stack([crowd * (100.0 - 60 * dim) + X / 2, X / 2]), 5)
    mask = td.tune(image, np.stack([crowd, 0 * crowd]), noise=5, **QUICK).segmentation.mask
    assert mask[1].mean() < 0.5


def test_the_held_out_score_does_not_flatter_and_a_poor_one_warns():
    with pytest.warns(UserWarning, match="every object"):
        tuning = td.tune(add_noise(0.0 * X), TRUTH * TOP * (X < 64), **QUICK)
    assert tuning.held_out_dice < tuning.dice < 0.3


@pytest.mark.parametrize("axes", [None, "ZYX"])
def test_only_painted_slices_count(axes):
    scene = simulate.cells((16, 64, 64))
    truth = np.zeros_like(scene.mask)
    truth[[4, 10]] = scene.mask[[4, 10]]
    tuning = td.tune(scene.noisy, truth, axes=axes, spacing=axes and (2, 1, 1), **QUICK)
    assert td.dice(tuning.segmentation.mask, scene.mask) > 0.9
    assert tuning.recipe.volumetric == tuning.options["volumetric"] == bool(axes)
    np.testing.assert_array_equal(td.segment(tuning.denoised, **tuning.options).labels(), tuning.segmentation.labels())


def test_colours_holes_and_lazy_images():
    colour = np.stack([add_noise(40.0 * (TRUTH > 0), 15, seed) for seed in range(3)], axis=-1)
    colour[:5] = np.nan
    tuning = td.tune(da.from_array(colour, 64), TRUTH, TOP, axes="YXS", **QUICK)
    assert isinstance(tuning.segmentation.mask, da.Array)
    assert td.dice(tuning.segmentation.mask, TRUTH) > 0.95


def test_only_the_paint_and_its_surroundings_are_worked_on(monkeypatch):
    truth, where = np.zeros((2, 3, 600, 600), np.uint8)
    for place in (np.s_[0, :128, :128], np.s_[0, 400:528, 400:528], np.s_[2, 200:328, :128]):
        truth[place], where[place] = TRUTH, 1
    found = painting.Painting.of(truth, where, Layout("IYX", truth.shape), None)
    assert len(found.is_object) == where.sum()
    assert sum(box.where.size for box in found.boxes) < 1.5 * where.sum()
    monkeypatch.setattr(painting, "_MOST_PIXELS", 200_000)
    found = painting.Painting.of(truth, None, Layout("IYX", truth.shape), None)
    assert len(found.is_object) < 400_000
    assert found.is_object.any()


def test_unfit_paint_is_named_and_progress_cancels():
    for truth, where, cause in [(0 * TRUTH, None, "empty"), (TRUTH[1:], None, "shape"), (TRUTH, TOP[1:], "where has"),
                                (TRUTH * TOP, ~TOP, "inside where"), (TRUTH, TRUTH, "background")]:  # fmt: skip
        with pytest.raises(ValueError, match=cause):
            td.tune(NOISY, truth, where)
    with pytest.raises(ValueError, match="one channel"):
        td.tune(np.stack([NOISY] * 2), TRUTH, axes="CYX")
    with pytest.raises(ZeroDivisionError):
        td.tune(NOISY, TRUTH, progress=lambda fraction: 1 / (fraction < 0.7), **QUICK)


def test_a_saved_tuning_segments_a_folder_of_raw_images(texden, tmp_path):
    (tmp_path / "in").mkdir()
    for seed in (1, 2):
        image = np.stack([add_noise(0.0 * X, 5), add_noise(40.0 * (TRUTH > 0) + X, 15, seed)])
        td.write(f"in/{seed}.ome.tif", image, axes="CYX", spacing=(None, 0.5, 0.5), units="um")
    for name, data in {"paint": TRUTH * TOP, "where": TOP, "truth": TRUTH}.items():
        td.write(f"{name}.tif", data)
    assert "held out" in texden("tune in/1.ome.tif --truth paint.tif --where where.tif --channel 1 -m rof -o t.json")
    scores = re.findall(r"F1 (\S+)", texden("segment in -o out --tuned t.json --table --truth truth.tif"))
    assert [float(score) > 0.9 for score in scores] == [True, True]
    labels, table = td.read("out/2_mask.ome.tif").data, pd.read_csv("out/2_mask_objects.csv")
    assert table["label"].tolist() == list(range(1, labels.max() + 1))
    assert table.loc[0, ["area", "unit"]].tolist() == [0.25 * np.sum(labels == 1), "µm"]
    assert table.loc[0, "mean_intensity"] == pytest.approx(image[1][labels == 1].mean())

    assert "fixes min_size" in texden("segment in -o more --tuned t.json --min-size 3", code=2)
    assert "segment --tuned" in texden("denoise in -o more --recipe t.json", code=2)
    assert "no channel 1" in texden("segment truth.tif -o more --tuned t.json", code=1)
    saved = json.loads((tmp_path / "t.json").read_text())
    (tmp_path / "windows.json").write_text(json.dumps(saved), encoding="utf-16")
    assert Tuned.load("windows.json") == Tuned.load("t.json")
    for edited, cause in [(saved | {"format_version": 3}, "Upgrade"), (saved["recipe"], "not a tuning"),
                          (saved | {"options": {"threshold": 1, "spilt": 0}}, "spilt")]:  # fmt: skip
        (tmp_path / "bad.json").write_text(json.dumps(edited))
        assert cause in texden("segment in -o more --tuned bad.json", code=2)
    (tmp_path / "high.json").write_text(json.dumps(saved | {"options": {"threshold": 1e6}}))
    assert "Nothing passes" in texden("segment in -o more --tuned high.json")


def test_the_other_commands_split_measure_and_take_a_twin(texden):
    for name, data in {"a": NOISY, "b": add_noise(40.0 * (TRUTH > 0) + X, 15, 1), "clean": 1.0 * (TRUTH > 0)}.items():
        td.write(f"{name}.tif", data, spacing=(2, 2), units="nm")
    texden("segment clean.tif -o m.tif --split --table --raw a.tif")
    table = pd.read_csv("m_objects.csv")
    assert len(table) == td.read("m.tif").data.max() == 32
    assert np.average(table["mean_intensity"], weights=table["pixels"]) == pytest.approx(NOISY[TRUTH > 0].mean())
    found = td.resolution(td.read("a.tif").data, td.read("b.tif").data, 2)
    assert f"{found.resolution:.4g} nm" in texden("resolution a.tif b.tif -o curve.csv")
    np.testing.assert_allclose(pd.read_csv("curve.csv"), found.table)
    assert "measured_error" in texden("compare a.tif --twin b.tif -m gaussian")


def test_settings_that_were_given_by_hand_are_saved_and_format_1_still_opens(texden, tmp_path):
    td.write("a.tif", np.stack([X, add_noise(40.0 * (TRUTH > 0), 2)]), axes="CYX")
    texden("segment a.tif -o m.tif --channel 1 --threshold li --min-size 9 --split")
    texden("segment a.tif -o again.tif --tuned m.tif.tuning.json")
    np.testing.assert_array_equal(td.read("again.tif").data, td.read("m.tif").data)
    assert td.read("m.tif").data.max() == 32
    recipe = td.denoise(NOISY, "gaussian").recipe
    options = {
        "threshold": 20.5,
        "dark_objects": False,
        "flatten": None,
        "min_size": 9,
        "fill_holes": True,
        "split": 0.8,
    }
    old = {"format_version": 1, "channel": 1, "options": options, "recipe": json.loads(recipe.to_json())}
    (tmp_path / "old.json").write_text(json.dumps(old))
    opened = Tuned.load("old.json")
    assert (opened.channel, opened.recipe, opened.options.model_dump(include=set(options))) == (1, recipe, options)
