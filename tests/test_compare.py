import numpy as np
import pandas as pd
import pytest
from helpers import add_noise
from scipy import ndimage

import napari_texden as td

TRUTH = ndimage.label(np.hypot(*(np.indices((64, 64)) % 32 - 16)) < 8)[0]
CLEAN = np.array([0.0, 20, 20, 20, 200])[TRUTH]
NOISY = add_noise(CLEAN, 8)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_best_threshold_is_found_where_otsu_fails(sign):
    given = {"clean": sign * CLEAN, "noisy": sign * NOISY}
    found = td.compare(sign * NOISY, given, truth=TRUTH, dark_objects=sign < 0, noise=8)
    clean, noisy = found.table.itertuples()
    assert (clean.dice, clean.best_dice, clean.best_threshold, clean.f1) == (0.4, 1, sign * 10, 1)
    assert noisy.best_dice == pytest.approx(max(td.dice(level < NOISY, TRUTH) for level in range(30)), abs=0.005)
    assert noisy.best_dice == pytest.approx(td.dice(sign * noisy.best_threshold < NOISY, TRUTH))
    level, dice = found.sweeps["noisy"].curve[:, 60]
    assert dice == pytest.approx(td.dice(sign * level < NOISY, TRUTH))


def test_each_channel_has_its_own_best_threshold():
    image = np.stack([CLEAN, CLEAN + 500])
    assert td.compare(image, {"a": image}, truth=np.stack([TRUTH] * 2), axes="CYX", noise=1).table.best_dice[0] == 1


def test_the_command_plots_dice(texden, tmp_path):
    td.write("a.tif", NOISY), td.write("t.tif", TRUTH)
    texden("compare a.tif --truth t.tif -m gaussian --plot p.svg -o t.csv")
    assert "gaussian" in (tmp_path / "p.svg").read_text("utf-8")
    assert pd.read_csv("t.csv").best_dice[0] > 0.85


def test_a_result_keeps_its_maps_and_its_estimated_error():
    found = td.compare(NOISY, {"run": "mttv", "added": td.denoise(NOISY, "mttv", noise=8)}, noise=8)
    np.testing.assert_allclose(found.results["added"].maps["p"], found.results["run"].maps["p"], atol=1e-3)
    assert found.table.estimated_error[1] == pytest.approx(found.table.estimated_error[0], rel=0.01)


def test_the_command_gives_means_over_a_folder(texden, tmp_path):
    for folder in ("in", "clean"):
        (tmp_path / folder).mkdir()
    for n in (1, 2, 3):
        td.write(f"in/{n}.tif", add_noise(np.stack([n * CLEAN] * 4), 8), axes="ZYX")
        td.write(f"clean/{n + n // 3}_gt.tif", np.stack([n * CLEAN] * 4))
    line = "compare in --reference clean -m rof,gaussian --strength 0.5,1 --volumetric --noise 8 -o t.csv"
    assert "3.tif: It needs one reference" in texden(line, code=1)
    means, each = pd.read_csv("t.csv", index_col="method"), pd.read_csv("t_images.csv")
    assert list(means.index) == ["rof x0.5", "rof", "rof 3D x0.5", "rof 3D", "gaussian x0.5", "gaussian"]
    assert (means.isnr["rof"], means.images["rof"]) == pytest.approx((each.isnr[each.method == "rof"].mean(), 2))
    assert means.isnr["rof x0.5"] < means.isnr["rof"] != means.isnr["rof 3D"]
    assert "li paper" in texden("compare in/1.tif -m li --paper --noise 8")
    assert "strengths must be numbers" in texden("compare in --strength high", code=2)


@pytest.mark.parametrize(("gain", "offset"), [(10, 50), (2, -CLEAN.mean()), (1.15, -0.15 * CLEAN.mean()), (1, 2)])
def test_a_long_exposure_serves_as_the_reference(gain, offset):
    same = td.compare(NOISY, "gaussian", reference=CLEAN, noise=8).table
    with pytest.warns(UserWarning, match="gain and offset were fitted"):
        scaled = td.compare(NOISY, "gaussian", reference=gain * CLEAN + offset, noise=8).table
    assert (scaled.isnr[0], scaled.psnr[0]) == pytest.approx((same.isnr[0], same.psnr[0]), abs=0.1)


@pytest.mark.parametrize("noisy", [NOISY.clip(CLEAN.min(), CLEAN.max()), add_noise(CLEAN, 8, 5)])
def test_a_reference_on_the_same_scale_is_left_as_it_is_also_under_clipping(noisy):
    np.testing.assert_array_equal(td.compare(noisy, "gaussian", reference=CLEAN, noise=8).reference, CLEAN)


def test_the_command_compares_one_channel(texden):
    td.write("a.tif", np.stack([add_noise(0 * CLEAN, 8), NOISY]), axes="CYX"), td.write("t.tif", TRUTH)
    td.write("r.tif", np.stack([0 * CLEAN, CLEAN]), axes="CYX")
    assert "with --channel" in texden("compare a.tif --truth t.tif -m gaussian", code=2)
    texden("compare a.tif --truth t.tif --reference r.tif -m rof --channel 1 -o t.csv")
    assert pd.read_csv("t.csv").query("best_dice > 0.85 and isnr > 3").method.tolist() == ["rof"]


def test_f1_counts_objects_where_dice_counts_pixels():
    truth = TRUTH.copy()
    truth[0, 0] = 5
    scores = td.compare(NOISY, {"clean": CLEAN}, truth=truth, noise=8).table
    assert (scores.best_dice[0], scores.f1[0]) == pytest.approx((1, 8 / 9), abs=0.002)
