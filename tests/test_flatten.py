"""Taking off the background."""

import dask.array as da
import numpy as np
import pytest
from helpers import add_noise, rms
from scipy import ndimage

import napari_texden as td
from napari_texden.pipeline import per_slice
from napari_texden.pipeline.api import apply

Y, X = np.mgrid[:150, :200]
DISCS = np.hypot(Y % 37 - 18, X % 41 - 20) < 6
GROUNDS = {
    "ramp": 0.8 * X - 0.5 * Y,
    "vignette": 150 * np.exp(-((X - 90) ** 2 + (Y - 70) ** 2) / 20_000),
    "waves": 30 * np.sin(X / 28) * np.cos(Y / 35),
}


@pytest.mark.parametrize("ground", GROUNDS)
def test_the_background_goes_up_to_the_border_and_objects_and_the_mean_stay(ground):
    raw = add_noise(200 + GROUNDS[ground] + 40 * DISCS, 4)
    result = td.denoise(raw, "rof", flatten=14)
    empty = ~ndimage.binary_dilation(DISCS, iterations=2)
    left = (raw - result.maps["background"] - add_noise(0 * raw, 4))[empty]
    assert np.ptp(left) < 6  # That includes the borders, and any moat around a disc.
    inner = ndimage.binary_erosion(DISCS, iterations=2)
    assert result.denoised[inner].mean() - result.denoised[empty].mean() == pytest.approx(40, rel=0.07)
    assert result.denoised.mean() == pytest.approx(raw.mean(), abs=0.05)
    np.testing.assert_allclose(result.denoised + result.residual, raw, atol=1e-3)


def test_shot_noise_is_modelled_on_the_light_that_was_there():
    raw = np.random.default_rng(0).poisson(2 + X + 20 * DISCS)
    plain, flat = (td.denoise(raw, "rof", flatten=width) for width in (None, 20))
    assert flat.recipe.plans == plain.recipe.plans
    np.testing.assert_allclose(flat.denoised + flat.maps["background"], plain.denoised, atol=1e-3)


def test_the_width_counts_the_pixels_of_the_result():
    raw = add_noise(GROUNDS["waves"], 2)
    small = td.denoise(raw, "gaussian", bin=2)
    expected = td.denoise(small.denoised + small.residual, "gaussian", flatten=20).maps["background"]
    assert rms(td.denoise(raw, "gaussian", bin=2, flatten=20).maps["background"] - expected) < 1e-3


def test_a_preview_a_lazy_run_and_a_replay_equal_the_run(monkeypatch):
    stack = add_noise(np.stack([ground.T for ground in GROUNDS.values()], axis=1), 4)
    result = td.denoise(stack, "gaussian", axes="XZY", flatten=14, stripes=True)
    recipe = td.Recipe.from_json(result.recipe.to_json())
    monkeypatch.setattr(per_slice, "_CHUNK", 64)
    np.testing.assert_allclose(td.denoise(da.from_array(stack, 70), recipe=recipe).denoised, result.denoised, atol=1e-3)
    region = np.s_[30:120, 1:2, 100:150]
    np.testing.assert_allclose(apply(stack, recipe, region=region).denoised, result.denoised[region], atol=1e-2)


def test_holes_gaps_and_alpha_pass_through():
    raw = add_noise(300 + GROUNDS["ramp"], 2)
    holed, gapped = raw.copy(), raw.astype(np.uint16)
    holed[60:80] = np.nan
    gapped[60:80] = 65535
    for image in (holed, gapped):
        result = td.denoise(image, "gaussian", flatten=14).denoised
        np.testing.assert_array_equal(result[60:80], image[60:80])
        assert np.ptp(np.delete(result, np.s_[60:80], axis=0)) < 8
    with_alpha = td.denoise(np.stack([raw, raw], axis=-1), "gaussian", axes="YXS", flatten=14).denoised
    np.testing.assert_array_equal(with_alpha[..., 1], raw.astype(np.float32))


@pytest.mark.parametrize(("shape", "width"), [((1, 1), 5), ((2, 9), 2), ((40, 30), 5000)])
def test_a_constant_image_of_any_size_stays(shape, width):
    assert (td.denoise(np.full(shape, 7.0), flatten=width).denoised == 7).all()


@pytest.mark.parametrize("width", [True, -3, 1, float("nan"), "40"])
def test_a_bad_width_is_named(width):
    with pytest.raises(ValueError, match="flatten must be a width from 2"):
        td.denoise(X, flatten=width)
