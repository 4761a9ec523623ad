import csv

import dask.array as da
import numpy as np
import pytest
from helpers import add_noise, rms, shapes
from hypothesis import given
from hypothesis.extra.numpy import arrays
from scipy import ndimage
from skimage import filters
from skimage import metrics as skimage_metrics

import napari_texden as td
from napari_texden.analysis import metrics
from napari_texden.analysis.residual import model_spectrum, radial_spectrum, residual_scores
from napari_texden.noise import spectrum

CLEAN = shapes(96, 96)
NOISY = add_noise(CLEAN, 30)
DISC = CLEAN > 150


@given(arrays(bool, (3, 4)), arrays(bool, (3, 4)))
def test_dice_and_iou_agree(a, b):
    dice, iou = metrics.overlap_scores(a, b)
    assert dice == td.dice(b * 7, a) == pytest.approx(2 * iou / (1 + iou))
    assert td.dice(a, a) == 1


def test_dice_by_hand():
    a, b = np.array([[1, 1, 0, 0], [0, 0, 0, 0]]), np.array([[0, 2, 2, 2], [0, 0, 0, 0]])
    assert td.dice(a, b) == 0.4
    np.testing.assert_allclose(metrics.overlap_scores(a, b, (1,)), [[0.4, 1], [0.25, 1]])
    with pytest.raises(ValueError, match="different shapes"):
        td.dice(a, b.T)


def test_scores_match_scikit_image_and_closed_forms():
    assert metrics.psnr(NOISY, CLEAN, 255) == pytest.approx(
        skimage_metrics.peak_signal_noise_ratio(CLEAN, NOISY, data_range=255)
    )
    expected = skimage_metrics.structural_similarity(
        CLEAN, NOISY, data_range=255, gaussian_weights=True, use_sample_covariance=False
    )
    assert metrics.mssim(metrics.ssim_map(NOISY, CLEAN, 255)) == pytest.approx(expected, abs=1e-5)
    assert metrics.isnr((NOISY + CLEAN) / 2, CLEAN, NOISY) == pytest.approx(20 * np.log10(2))
    assert metrics.snr(CLEAN * 1.1, CLEAN) == pytest.approx(20)
    assert metrics.edge_psnr(add_noise(CLEAN, 3), CLEAN, 255) > metrics.edge_psnr(NOISY, CLEAN, 255) + 10


def test_a_residual_shows_what_is_not_noise():
    model, noisy = td.NoiseModel(sigma=30), NOISY[None, None]
    size, structure = residual_scores(noisy, CLEAN[None, None], [model])
    assert (size, structure) == pytest.approx((1, 0), abs=0.02)
    size, structure = residual_scores(noisy, np.full(noisy.shape, CLEAN.mean()), [model])
    assert size > 1.5
    assert structure > 0.5
    assert radial_spectrum(NOISY - CLEAN)[1].mean() == pytest.approx(model_spectrum(model)[1].mean(), rel=0.1)


@pytest.mark.parametrize("rule", ["otsu", "li", "yen", "triangle"])
def test_thresholds_are_those_of_scikit_image(rule):
    found = td.segment(NOISY, threshold=rule)
    assert found.threshold == pytest.approx(getattr(filters, f"threshold_{rule}")(NOISY), abs=0.5)
    np.testing.assert_array_equal(found.mask, found.threshold < NOISY)


def test_dark_objects_holes_specks_and_labels():
    image = np.full((20, 30), 9.0)
    image[2:9, 2:9] = image[12:16, 20:26] = image[18, 1] = 1
    image[5, 5], image[0, 29] = 9, np.nan
    found = td.segment(image, dark_objects=True, min_size=2, fill_holes=True)
    assert np.bincount(found.labels().ravel())[1:].tolist() == [49, 24]
    assert td.segment(image, threshold=5, dark_objects=True).mask.sum() == 48 + 24 + 1
    assert not td.segment(np.ones((5, 5))).mask.any()


def test_flattening_finds_objects_on_a_slope():
    spots = np.hypot(*np.indices((128, 128)) % 32 - 16.0) < 5
    image = 40.0 * spots + np.arange(128)
    assert td.dice(td.segment(image).mask, spots) < 0.5 < 0.99 < td.dice(td.segment(image, flatten=10).mask, spots)


@pytest.mark.parametrize("wrap", [np.asarray, lambda array: da.from_array(array, 40)])
def test_one_threshold_for_the_stack_or_for_each_slice(wrap):
    stack = wrap(np.stack([np.stack([gain * 100.0 * DISC] * 3, axis=-1) for gain in (1, 0.1)]))
    together, apart = (td.segment(stack, axes="ZYXS", per_slice=each) for each in (False, True))
    np.testing.assert_array_equal(together.mask, [DISC, DISC & False])
    np.testing.assert_array_equal(apart.mask, [DISC, DISC])
    assert apart.threshold.shape == (2,)
    assert apart.labels().max() == 1


@pytest.mark.parametrize("options", [{"threshold": "mean"}, {"threshold": np.nan}, {"min_size": -1}, {"flatten": 0}])
def test_bad_segment_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        td.segment(NOISY, **options)


def test_compare_with_a_reference_and_a_truth():
    found = td.compare(NOISY, ["auto", "gaussian"], reference=CLEAN, truth=DISC, peak=255)
    table = found.table.set_index("method")
    np.testing.assert_array_equal(found.results["auto"].denoised, td.denoise(NOISY).denoised)
    assert table.loc["auto", "psnr"] == pytest.approx(20 * np.log10(255 / rms(found.results["auto"].denoised - CLEAN)))
    assert (table.loc["auto"] > table.loc["gaussian"])[["psnr", "snr", "isnr", "mssim", "edge_psnr"]].all()
    assert (table["dice"] > table["raw_dice"]).all()
    assert found.similarity["auto"].shape == NOISY.shape


def test_the_estimated_error_ranks_like_the_true_one():
    clean = np.tile(CLEAN, (2, 2))
    methods = {"weak": {"method": "rof", "strength": 0.3}, "rof": "rof", "blur": "gaussian"}
    found = td.compare(add_noise(clean, 30), methods)
    true = [rms(found.results[name].denoised - clean) for name in methods]
    assert np.argsort(found.table["estimated_error"]).tolist() == np.argsort(true).tolist()
    np.testing.assert_allclose(found.table["estimated_error"], true, atol=2.5)


def test_one_failure_loses_nothing_and_names_stay_text(tmp_path):
    methods = {"=1+1": CLEAN, "bad": {"method": "rof", "weight": -1}, "small": CLEAN[:9], "rof": "rof"}
    found = td.compare(NOISY, methods)
    assert list(found.results) == ["=1+1", "rof"]
    found.save(tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert rows[0]["method"] == "'=1+1"
    assert "weight" in rows[1]["failure"]
    assert "shape" in rows[2]["failure"]


def test_compare_refuses_a_wrong_reference_and_can_be_cancelled():
    with pytest.raises(ValueError, match=r"reference has shape \(9, 96\)"):
        td.compare(NOISY, ["rof"], reference=CLEAN[:9])
    with pytest.raises(ZeroDivisionError):
        td.compare(NOISY, ["rof", "li"], progress=lambda fraction: 1 / (fraction < 0.3))


LARGE = np.tile(CLEAN, (2, 2))


@pytest.mark.parametrize(("twin_sigma", "offset"), [(20, 0), (5, 7)])
def test_a_twin_measures_the_true_error(twin_sigma, offset):
    noisy, twin = add_noise(LARGE, 20), add_noise(LARGE, twin_sigma, 1) + offset
    twin[:9] = np.nan
    methods = {"blur": "gaussian", "none": noisy, "other": ndimage.median_filter(noisy, 3)}
    found = td.compare(noisy, methods, twin=twin)
    true = [rms(found.results[name].denoised - LARGE) for name in methods]
    np.testing.assert_allclose(found.table["measured_error"], true, rtol=0.07)


def test_a_result_that_saw_the_twin_is_not_scored():
    twin = add_noise(CLEAN, 30, 1)
    with pytest.warns(UserWarning, match="^both: .* made with it"):
        table = td.compare(NOISY, {"both": (NOISY + twin) / 2, "given": {"twin": twin}}, twin=twin).table
    assert table["measured_error"].isna().all()
    assert "must not be given" in table["failure"][1]


def test_compare_refuses_unfit_twins():
    for twin, cause in ((NOISY, "identical"), (NOISY[1:], "shape"), (2 * add_noise(CLEAN, 30, 1), "scaled")):
        with pytest.raises(ValueError, match=cause):
            td.compare(NOISY, ["rof"], twin=twin)


@pytest.mark.parametrize("kind", ["uneven", "slices", "hot", "rows", "filtered"])
def test_a_perfect_result_scores_as_pure_noise_of_any_kind(kind):
    rng = np.random.default_rng(0)
    clean = np.stack([LARGE] * 4) if kind == "slices" else LARGE
    noise = 10 * rng.standard_normal(clean.shape)
    noisy = (
        clean
        + {
            "uneven": lambda: noise * np.linspace(0.5, 3, 192)[:, None],
            "slices": lambda: noise * np.reshape([1, 1, 4, 1], (4, 1, 1)),
            "hot": lambda: noise + 900 * (rng.random(clean.shape) < 0.002),
            "rows": lambda: noise + 10 * rng.standard_normal((192, 1)),
            "filtered": lambda: 4 * ndimage.gaussian_filter(noise, 0.6),
        }[kind]()
    )
    found = td.compare(noisy, {"perfect": clean, "flat": 0 * clean + clean.mean(), "rof": "rof"})
    perfect, flat, rof = (row for _, row in found.table.iterrows())
    assert perfect["residual_size"] == pytest.approx(1, abs=0.1)
    assert perfect["residual_structure"] < 0.05 < flat["residual_structure"]
    np.testing.assert_allclose(found.results["rof"].denoised, td.denoise(noisy, "rof").denoised, atol=1e-3)
    if kind == "slices":
        assert rof["estimated_error"] == pytest.approx(rms(found.results["rof"].denoised - clean), rel=0.4)


def test_frequencies_that_whitening_leaves_low_are_no_structure():
    power = np.exp(-np.add.outer(*[np.arange(16) ** 2] * 2) / 25)
    model = td.NoiseModel(sigma=1, spectrum=power.tolist(), floor=0.5)
    noise = spectrum.colour(add_noise(0 * LARGE, 1), model.model_copy(update={"floor": 0}), False)[None, None]
    assert residual_scores(noise, 0 * noise, [model]) == pytest.approx((1, 0), abs=0.03)


def test_a_doubt_is_warned_once():
    with pytest.warns(UserWarning, match="^The noise model does not fit") as caught:
        td.compare(NOISY, ["rof", "gaussian", "gilboa"], noise=td.NoiseModel(sigma=30, doubt="misfit"))
    assert len(caught) == 1


def test_a_temporal_run_is_measured_but_not_estimated():
    movie = np.stack([CLEAN] * 6)
    methods = {"slices": "rof", "time": {"method": "rof", "temporal": True}}
    table = td.compare(add_noise(movie, 20), methods, twin=add_noise(movie, 20, 1), axes="TYX").table
    assert table["measured_error"][1] < table["measured_error"][0]
    assert table["estimated_error"].isna().tolist() == [False, True]
