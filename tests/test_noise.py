import numpy as np
import pytest
from helpers import PAPERS, add_noise, rms
from scipy import ndimage
from skimage import data

import napari_texden as td
from napari_texden import simulate
from napari_texden.noise.spectrum import colour, whiten
from napari_texden.noise.stabilise import restore, stabilise
from napari_texden.pipeline.planning.planner import survey_noise

CLEAN = data.camera().astype(float)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def correlated(shape, width, sigma):
    noise = ndimage.gaussian_filter(np.random.default_rng(1).standard_normal(shape), width)
    return noise * sigma / noise.std()


@pytest.mark.parametrize("sigma", [5, 25, 300])
def test_white_noise_is_found_as_white(sigma):
    model = td.estimate_noise(add_noise(CLEAN, sigma))
    assert (model.kind, model.spectrum) == ("gaussian", None)
    assert model.sigma == pytest.approx(sigma, rel=0.05)


@pytest.mark.parametrize(
    ("photons", "gain", "offset", "read"),
    [(0.5, 1, 0, 0), (10, 1, 0, 0), (200, 0.4, 100, 1.5), (40, 3, 30000, 4)],
)
def test_shot_noise_is_found_across_the_range(rng, photons, gain, offset, read):
    light = CLEAN / 255 * photons
    model = td.estimate_noise(offset + gain * rng.poisson(light) + read * rng.standard_normal(light.shape))
    levels = np.quantile(light, [0.15, 0.5, 0.95])
    assert model.kind == "poisson"
    np.testing.assert_allclose(model.std(offset + gain * levels), np.sqrt(gain**2 * levels + read**2), rtol=0.1)


@pytest.mark.parametrize("looks", [1, 9])
def test_speckle_is_found(rng, looks):
    model = td.estimate_noise((CLEAN + 5) * rng.gamma(looks, 1 / looks, CLEAN.shape))
    assert model.kind == "speckle"
    assert model.variation == pytest.approx(looks**-0.5, rel=0.1)


@pytest.mark.parametrize("width", [0.5, 1.0, (0, 0.8)])
def test_correlated_noise_is_found_at_its_full_size(width):
    noisy = CLEAN + correlated(CLEAN.shape, width, 20)
    model = td.estimate_noise(noisy)
    assert "correlated" in str(model)
    assert model.sigma == pytest.approx(20, rel=0.1)
    assert rms(td.denoise(noisy, "rof").denoised - CLEAN) < rms(
        td.denoise(noisy, "rof", noise=model.sigma).denoised - CLEAN
    )


@pytest.mark.parametrize("texture", [data.grass, data.gravel, data.brick])
def test_texture_is_not_taken_for_correlated_noise(texture):
    assert td.estimate_noise(add_noise(texture(), 25)).sigma == pytest.approx(25, rel=0.1)


def test_correlation_along_z_is_found():
    clean = simulate.cells((32, 96, 96)).clean
    for width, expected in ((0, False), (1.0, True)):
        noisy = clean + correlated(clean.shape, (width, 0, 0), 8)
        model = survey_noise(noisy, volumetric=True)[0]
        assert (model.z_spectrum is not None) == expected
        assert model.sigma == pytest.approx(8, rel=0.1)


def spoil(image, how, rng):
    if how == "hot":
        return np.where(rng.random(image.shape) < 0.005, 5000, image)
    if how == "holes":
        return np.where(rng.random(image.shape) < 0.2, np.nan, image)
    return {"clipped": image.clip(15, 220), "padded": np.pad(image - 120, 203), "offset": image + 1e7}[how]


@pytest.mark.parametrize("how", ["clipped", "padded", "hot", "offset", "holes"])
def test_defects_do_not_mislead_the_estimate(rng, how):
    model = td.estimate_noise(spoil(add_noise(CLEAN, 12), how, rng))
    assert model.kind == "gaussian"
    assert model.sigma == pytest.approx(12, rel=0.1)


def test_a_few_objects_on_a_wide_background_are_enough(rng):
    light = 2 + 150 * ndimage.gaussian_filter((np.hypot(*np.indices((512, 512)) % 256 - 128.0) < 25) * 1.0, 5)
    model = td.estimate_noise(100 + 2 * rng.poisson(light))
    np.testing.assert_allclose(model.std(np.array([104, 400])), 2 * np.sqrt([2, 150]), rtol=0.1)


def test_a_drawing_has_no_noise():
    drawing = simulate.spiral().clean
    assert str(td.estimate_noise(drawing)) == "No noise found"
    np.testing.assert_array_equal(td.denoise(drawing).denoised, drawing)


def test_each_channel_has_its_own_model():
    image = np.stack([add_noise(CLEAN[:200, :200], sigma) for sigma in (5, 30)])
    np.testing.assert_allclose([model.sigma for model in td.estimate_noise(image, axes="CYX")], [5, 30], rtol=0.06)


@pytest.mark.parametrize("level", [0.3, 2.0, 50.0])
def test_the_inverse_transforms_are_unbiased(rng, level):
    cases = [
        (td.NoiseModel(kind="poisson", gain=1), rng.poisson(level, 400_000) * 1.0),
        (td.NoiseModel(kind="speckle", variation=0.5), level * rng.gamma(4, 0.25, 400_000)),
    ]
    for model, samples in cases:
        stable = stabilise(samples, model, 3.0)
        assert restore(stable.mean(keepdims=True), model, 3.0)[0] + 3.0 == pytest.approx(level, rel=0.015)
        assert level < 1 or stable.std() == pytest.approx(1, rel=0.05)


def test_whitening_whitens_and_colouring_undoes_it():
    noise = correlated((1, 256, 256), (0, 0.6, 0.6), 1).astype(np.float32)
    model = td.estimate_noise(noise).model_copy(update={"floor": 0.0})
    white = whiten(noise, model, False)
    assert abs(np.mean(white[..., 1:] * white[..., :-1])) < 0.06 < 0.4 < np.mean(noise[..., 1:] * noise[..., :-1])
    np.testing.assert_allclose(colour(white, model, False), noise, atol=1e-4)


@pytest.mark.parametrize("method", ["auto", *PAPERS])
def test_a_dim_region_keeps_its_mean(rng, method):
    counts = rng.poisson(np.where(np.arange(256) < 160, 0.5, 12.0), (192, 256))
    assert td.denoise(counts, method).denoised[:, :140].mean() == pytest.approx(counts[:, :140].mean(), rel=0.01)


def test_a_model_checks_itself():
    with pytest.raises(ValueError, match="gain"):
        td.NoiseModel(kind="poisson")
    assert td.NoiseModel(kind="poisson", gain=2, offset=100, read_noise=3).std(108) == 5
