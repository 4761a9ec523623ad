"""Faint spots survive, none is invented, and the significance map tells them from noise."""

import numpy as np
import pytest
from helpers import rms
from scipy import ndimage

import napari_texden as td
from napari_texden.numerics import blobs


def lattice(shape, peak, width, pitch):
    points = np.zeros(shape)
    points[(slice(pitch // 2, None, pitch),) * len(shape)] = 1
    spots = ndimage.gaussian_filter(points, width)
    return spots * peak / spots.max(), ndimage.maximum_filter(points, 2 * round(2.5 * width) + 1) > 0


def kept_light(denoised, ground, spots, near):
    return ((denoised - ground)[near].mean() - (denoised - ground)[~near].mean()) / spots[near].mean()


@pytest.mark.parametrize(("peak", "width"), [(10, 1.3), (-10, 1.3), (6, 2.2), (17, 0.8)])
def test_faint_spots_keep_their_light(peak, width):
    spots, near = lattice((224, 224), peak, width, 28)
    results = [td.denoise(np.random.default_rng(seed).normal(20 + spots, 4.5)).denoised for seed in range(3)]
    assert 0.7 < kept_light(np.mean(results, axis=0), 20, spots, near) < 1.15  # One draw scatters by 7%.
    assert rms(results[0] - 20 - spots) < 0.75 * rms(spots)


def test_spots_inside_cells_keep_their_light():
    spots, near = lattice((224, 224), 14, 1.3, 28)
    cells = 10 + 15 * ndimage.gaussian_filter(1.0 * (np.hypot(*np.indices(spots.shape) % 112 - 56.0) < 45), 2)
    assert (
        0.8
        < kept_light(td.denoise(np.random.default_rng(0).poisson(cells + spots)).denoised, cells, spots, near)
        < 1.15
    )


def test_the_tails_of_noise_are_no_spots():
    noise = np.random.default_rng(0).standard_t(7, (256, 256))
    assert (
        td.denoise(noise, defects=False)
        .recipe.plans[0]
        .numbers.keys()
        .isdisjoint(("bright_spot_width", "dark_spot_width"))
    )


def test_mirrored_borders_make_no_spots():
    noise = np.random.default_rng(0).standard_normal((200, 20, 20))
    lost = blobs.lost(noise.astype("f4"), np.float32(0), (0, 1.3, 1.3))
    assert lost[:, [0, -1]].std() == pytest.approx(1, abs=0.07)


def test_spots_in_a_volume_keep_their_light():
    spots, near = lattice((32, 64, 64), 7, 1.3, 16)
    denoised = td.denoise(np.random.default_rng(0).poisson(20 + spots), volumetric=True).denoised
    assert 0.65 < kept_light(denoised, 20, spots, near) < 1.15


def test_one_clear_spot_survives_a_plan_that_saw_none():
    rng = np.random.default_rng(0)
    recipe = td.denoise(rng.poisson(20, (128, 128))).recipe
    spot, _ = lattice((128, 128), 20, 1.3, 128)
    assert td.denoise(rng.poisson(20 + spot), recipe=recipe).denoised[64, 64] > 20 + 0.7 * 20


@pytest.mark.parametrize("seed", range(3))
def test_pure_noise_gets_no_spot_and_is_not_significant(seed):
    result = td.denoise(np.random.default_rng(seed).poisson(20, (224, 224)), significance=True)
    assert np.abs(result.denoised - 20).max() < 1.5
    assert np.mean(np.abs(result.maps["significance"]) > 3) < 0.001


def test_significance_is_on_request_and_grows_with_the_spot():
    spots, _ = lattice((128, 128), 1, 1.3, 32)
    noisy = np.random.default_rng(0).normal(spots * np.where(np.arange(128) < 64, 5, -10), 1)
    assert list(td.denoise(noisy).maps) == ["detail", "network"]
    found = td.denoise(noisy, significance=True).maps["significance"][16::32, 16::32]
    assert 5 < found[:, :2].mean() < -found[:, 2:].mean() / 1.6
