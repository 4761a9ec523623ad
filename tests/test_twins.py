"""Twins, half-sets and binning."""

import warnings

import dask.array as da
import numpy as np
import pytest
from helpers import ALL, add_noise, rms, shapes
from scipy import ndimage
from typer.testing import CliRunner

import napari_texden as td
from napari_texden.cli import app

CLEAN = ndimage.gaussian_filter(shapes(128, 128), 1)


def grainy(seed, shape=CLEAN.shape, width=1.4):
    """Noise that one image alone would pass off as texture."""
    rng = np.random.default_rng(seed)
    grain = ndimage.gaussian_filter(rng.standard_normal(shape), width)
    return 20 * grain / grain.std() + rng.normal(0, 10, shape)


A, B = CLEAN + grainy(1), CLEAN + grainy(2)


@pytest.mark.parametrize("method", ALL)
def test_the_difference_gives_the_noise_for_any_method(method):
    result = td.denoise(A, method, twin=B)
    assert result.recipe.plans[0].noise[0].sigma == pytest.approx(22.4 / np.sqrt(2), rel=0.1)
    assert rms(result.denoised - CLEAN) < 0.7 * rms((A + B) / 2 - CLEAN)
    np.testing.assert_allclose(result.denoised + result.residual, (A + B) / 2, atol=1e-3)


def test_a_shared_texture_is_kept():
    textured = CLEAN + grainy(3)
    result = td.denoise(add_noise(textured, 3, 1), "rof", twin=add_noise(textured, 3, 2))
    assert rms(result.denoised - textured) < 2.3


def test_a_volumes_whole_spectrum_is_measured():
    shape = (32, 48, 48)
    z, _, x = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")

    def wedged(seed):
        return np.fft.ifftn(np.fft.fftn(add_noise(np.zeros(shape), 30, seed)) * (np.abs(z) <= np.abs(x))).real

    clean = np.stack([shapes(48, 48)] * 32)
    result = td.denoise(clean + wedged(1), "rof", twin=clean + wedged(2), volumetric=True)
    table = np.array(result.recipe.plans[0].noise[0].volume_spectrum)
    assert table[12, :, :4].mean() < 0.1 * table[2, :, 8:].mean()
    assert rms(result.denoised - clean) < 5


def test_twins_replay_lazily_and_a_recipe_knows_that_it_needs_them():
    result = td.denoise(A, "rof", twin=B)
    lazy = td.denoise(da.from_array(A, 50), recipe=result.recipe, twin=da.from_array(B, 70))
    np.testing.assert_array_equal(lazy.denoised, result.denoised)
    with pytest.raises(ValueError, match="Pass the other as twin"):
        td.denoise(A, recipe=result.recipe)


SPECKLED = 100 + 6 * ndimage.gaussian_filter(grainy(7, (256, 256)), 1.5)


@pytest.mark.parametrize(
    ("twin", "message"),
    [
        (add_noise(SPECKLED[1:]), "twin has shape"),
        (add_noise(SPECKLED, 20, 1), "identical"),
        (3 * add_noise(SPECKLED, 20, 1), "scaled copy"),
        (1.5 * add_noise(SPECKLED, 20, 2), r"scaled against each other.*1\.5"),
        (np.roll(add_noise(SPECKLED, 20, 2), 9, axis=1), r"shifted.*9\.0 along X"),
        (np.roll(add_noise(SPECKLED, 20, 2), 1, axis=0), r"shifted.*1\.\d along Y"),
        (add_noise(ndimage.zoom(SPECKLED, 1.03)[4:260, 4:260], 20, 2), "scaled, turned or warped|shifted"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unfit_twins_name_the_cause(twin, message):
    with pytest.raises(ValueError, match=message):
        td.denoise(add_noise(SPECKLED, 20, 1), "gaussian", twin=twin)


def test_unrelated_twins_warn():
    with pytest.warns(UserWarning, match="nothing in common"):
        td.denoise(grainy(1), "gaussian", twin=grainy(2))


@pytest.mark.parametrize("count", [6, 7])
def test_halves_use_every_frame(count):
    movie = add_noise(np.stack([CLEAN] * count), 40)
    result = td.denoise(movie, "rof", halves=True)
    a, b = (movie[first::2].mean(axis=0) * count / 2 for first in (0, 1))
    np.testing.assert_allclose(result.denoised, td.denoise(a, "rof", twin=b).denoised, atol=0.05)
    np.testing.assert_array_equal(td.denoise(movie, recipe=result.recipe).denoised, result.denoised)
    with pytest.raises(ValueError, match="frames of a movie"):
        td.denoise(A, halves=True)


def test_binning_keeps_slow_waves_and_drops_fast_ones():
    y, x = np.indices((66, 128)) + 0.5
    slow = 50 + 10 * np.cos(np.pi * 6 * x / 128)
    result = td.denoise(slow + 10 * np.cos(np.pi * 40 * x / 128), "gaussian", noise=0, bin=4)
    np.testing.assert_allclose(
        result.denoised, np.tile(50 + 10 * np.cos(np.pi * 6 * (np.arange(32) + 0.5) / 32), (16, 1)), atol=1e-3
    )
    holed = np.where((y < 8) | (x == 70.5), np.nan, slow)[None]
    for image in (holed, da.from_array(holed, 20)):
        assert np.isnan(np.asarray(td.denoise(image, "gaussian", bin=4).denoised)).sum() == 2 * 32
    for factor, message in ((0, "whole number"), (2.5, "whole number"), (64, "too small")):
        with pytest.raises(ValueError, match=message):
            td.denoise(slow[:40], bin=factor)


def test_files_get_the_pixel_size_and_the_axes_of_the_result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    td.write("movie.mrcs", add_noise(np.stack([CLEAN] * 6), 40), axes="IYX", spacing=(None, 1.1, 1.1))
    for name, image in (("a", A), ("b", B)):
        td.write(f"{name}.tif", image)
    td.write("empty.tif", np.indices(A.shape)[1] > 92)
    lines = [
        "movie.mrcs -o small.mrc --halves --bin 2",
        "a.tif -o c.tif --twin b.tif",
        "a.tif -o d.tif --background empty.tif --no-defects",
        "movie.mrcs -o e.tif --temporal --maps",
        "a.tif -o f.tif",
    ]
    outcomes = [CliRunner().invoke(app, ["denoise", "-m", "rof", *line.split()]) for line in lines]
    assert [outcome.exit_code for outcome in outcomes] == [0] * 5, [outcome.output for outcome in outcomes]
    assert not any("--grain" in outcome.output for outcome in outcomes[:4])  # None rests on one image's word.
    assert "correlated over" in outcomes[2].output
    source = td.read("movie.mrcs")
    td.write("same.mrc", td.denoise(source.data, "rof", halves=True, bin=2), like=source)
    with pytest.warns(UserWarning, match="2 times smaller than like"):
        td.write("bare.mrc", source.data[:, ::2, ::2], like=source)
    for small in map(td.read, ("small.mrc", "same.mrc")):
        assert (small.data.shape, small.spacing) == ((64, 64), pytest.approx((2.2, 2.2)))
    np.testing.assert_allclose(td.read("c.tif").data, td.denoise(A, "rof", twin=B).denoised, atol=0.01)
    assert td.read("e_frames.tif").data.mean() > 3


@pytest.mark.parametrize(("spread", "width", "warned"), [(0.08, 0, True), (0, 0, False), (0.3, 0.7, False)])
def test_a_fixed_gain_pattern_in_both_halves_is_named_and_a_fine_specimen_is_not(spread, width, warned):
    rng = np.random.default_rng(0)
    pattern = ndimage.gaussian_filter(rng.standard_normal((96, 96)), width)
    movie = rng.poisson(shapes(96, 96) / 8 * np.exp(spread * pattern / pattern.std()), (16, 96, 96))
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        result = td.denoise(movie, "rof", halves=True)
    assert ("fixed_pattern" in [note.code for note in result.notes]) == warned
    assert any("uneven gain" in str(warning.message) for warning in told) == warned
