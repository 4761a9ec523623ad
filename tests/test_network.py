"""The small network, alone and as a part of ``auto``. The tests of invariants, tiles and strength run on it too."""

import hashlib
import json

import numpy as np
import pytest
from helpers import add_noise, psnr, rms, shapes
from scipy import ndimage
from skimage import data
from typer.testing import CliRunner

import napari_texden as td
from benchmarks import unseen
from napari_texden.cli import app
from napari_texden.methods import network
from napari_texden.numerics import networks
from napari_texden.numerics.grid import SLICES

CLEAN = data.moon()[300:460, 40:200] * 4.0
NOISY = add_noise(CLEAN, 25)


CHECKSUMS = {
    "denoiser-1": "312818a2a551",
    "reader-cautious": "c1fd0a420bfe",
    "reader-plain": "ba5cd8a4a6f6",
    "stripes-1": "9552cdf40fb0",
    "blind-1": "88dc017d7f86",
    "referee-1": "8ade621fe535",
}


def test_released_weights_never_change_and_all_stay_small():
    files = list(networks.FOLDER.iterdir())
    assert {path.stem: hashlib.sha256(path.read_bytes()).hexdigest()[:12] for path in files} == CHECKSUMS
    assert sum(path.stat().st_size for path in files) < 8e6


def test_a_recipe_names_every_network_that_made_it():
    stored = td.denoise(NOISY + 60 * np.sin(np.arange(160) ** 2), stripes=90).recipe.to_json()
    assert [name for name in CHECKSUMS if f'"{name}"' not in stored] == []


def test_the_network_raises_auto_on_shapes_that_it_never_saw():
    clean = ndimage.gaussian_filter(unseen.dendrites(np.random.default_rng(0), 160), 0.8)
    noisy = add_noise(clean, 25)
    assert psnr(td.denoise(noisy).denoised, clean) > psnr(td.denoise(noisy, learned=False).denoised, clean) + 0.2


def test_its_share_is_mapped_and_it_can_be_left_out(monkeypatch):
    result = td.denoise(NOISY)
    assert 0.19 < result.maps["network"].min() <= result.maps["network"].max() < 1.001
    assert result.recipe.weights == network.WEIGHTS
    monkeypatch.setattr(network, "denoised", None)
    plain = td.denoise(NOISY, learned=False)
    assert (list(plain.maps), plain.recipe.weights) == (["detail"], None)


def test_its_map_is_about_the_error_that_it_makes():
    result = td.denoise(add_noise(shapes(160, 160), 25), "network")
    errors, expected = (result.denoised - shapes(160, 160)) / 25, result.maps["error"]
    high = expected > np.quantile(expected, 0.9)
    assert rms(errors[high]) > 3 * rms(errors[~high])
    assert rms(errors) == pytest.approx(rms(expected), rel=0.5)


@pytest.mark.parametrize("method", ["auto", "network"])
def test_nothing_is_drawn_in_pure_noise(method):
    assert np.abs(td.denoise(add_noise(np.zeros((512, 512)), 1), method).denoised).max() < 0.5


def test_a_clear_gap_in_a_filament_stays_open():
    y, x = np.indices((128, 128))
    clean = ndimage.gaussian_filter(15.0 * (y % 32 == 16) * (abs(x - 64) > 4), 1)
    assert td.denoise(add_noise(clean, 1)).denoised[16::32, 64].mean() < 0.2 * clean.max()


@pytest.mark.parametrize("contrast", [1e2, 1e3, 1e5])
def test_a_scene_far_above_its_noise_is_not_harmed(contrast):
    clean = contrast * unseen.labyrinth(np.random.default_rng(0), 96)
    assert rms(td.denoise(add_noise(clean, 1), "network", noise=1, defects=False).denoised - clean) < 1.15


def test_a_volume_gains_on_its_slices():
    clean = 60 * ndimage.gaussian_filter(1.0 * (np.linalg.norm(np.indices((21, 40, 44)).T - 14, axis=-1).T < 11), 1)
    noisy = add_noise(clean, 40)
    slices, volume = (td.denoise(noisy, "network", volumetric=deep).denoised for deep in (False, True))
    assert rms(volume - clean) < 0.8 * rms(slices - clean)


def test_a_recipe_names_its_weights_and_one_without_any_needs_no_network(monkeypatch):
    stored = json.loads(td.denoise(NOISY).recipe.to_json())
    with pytest.raises(ValueError, match=r"weights 'denoiser-9'.*Upgrade"):
        td.Recipe.from_json(json.dumps(stored | {"weights": "denoiser-9"}))
    old = json.loads(td.denoise(NOISY, learned=False).recipe.to_json()) | {"format_version": 2}
    del old["weights"], old["parameters"]["learned"]
    monkeypatch.setattr(networks, "_runtime", lambda: None)
    networks._session.cache_clear()
    assert psnr(td.denoise(NOISY, recipe=td.Recipe.from_json(json.dumps(old))).denoised, CLEAN) > 28
    assert psnr(td.denoise(NOISY, recipe=td.Recipe(**stored)).denoised, CLEAN) > 28  # The U-Nets need no onnxruntime.
    with pytest.raises(ValueError, match="onnxruntime cannot be imported"):
        networks.run("stripes-1", NOISY)


def test_the_middle_quality_keeps_its_old_name():
    recipe = td.denoise(NOISY, quality="best").recipe
    assert recipe == td.denoise(NOISY, quality="balanced").recipe
    assert td.denoise(NOISY, recipe=recipe, quality="best").recipe == recipe


def test_the_command_line_leaves_it_out(tmp_path):
    td.write(tmp_path / "a.tif", NOISY)
    outcome = CliRunner().invoke(
        app, ["denoise", str(tmp_path / "a.tif"), "-o", str(tmp_path / "b.tif"), "--no-learned"]
    )
    assert outcome.exit_code == 0
    assert td.Recipe.load(tmp_path / "b.tif.recipe.json").weights is None


def test_finest_averages_the_network_over_rotations_and_gains(monkeypatch):
    clean = data.camera()[100:228, 180:308].astype(float)
    noisy = add_noise(clean, 25)
    white = (noisy[None] / 25).astype(np.float32)
    once, averaged = (network.denoised(white, SLICES, views)[0] for views in (1, 4))
    assert rms(25 * averaged - clean) < rms(25 * once - clean)
    turned = network.denoised(np.rot90(white, axes=(1, 2)), SLICES, 4)[0]
    np.testing.assert_allclose(np.rot90(turned, -1, (1, 2)), averaged, atol=1e-4)
    views, denoised = set(), network.denoised
    monkeypatch.setattr(network, "denoised", lambda *given: views.add(given[2]) or denoised(*given))
    finest, balanced = (td.denoise(noisy, quality=quality).denoised for quality in ("finest", "balanced"))
    assert psnr(finest, clean) > psnr(balanced, clean) + 0.02
    assert views == {1, 4}


def test_the_network_changes_no_pixel_by_more_than_six_noise_levels(monkeypatch):
    monkeypatch.setattr(networks, "run", lambda _, given: np.zeros((len(given), 2, *given.shape[2:]), np.float32))
    spike = np.zeros((64, 64))
    spike[30, 30] = 50  # This stand-in for the network erases everything.
    assert td.denoise(spike, "network", noise=1, defects=False).denoised[30, 30] == pytest.approx(44, abs=0.1)
