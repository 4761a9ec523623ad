"""Nothing is drawn from noise, and no single error of the noise estimate ruins a result in silence."""

import warnings

import dask.array as da
import numpy as np
import pytest
from helpers import add_noise, rms, shapes
from scipy import ndimage

import napari_texden as td
from napari_texden.noise import estimate
from napari_texden.pipeline import referee
from napari_texden.pipeline.api import apply

SIDE = 160
Y, X = np.indices((SIDE, SIDE))
blur = ndimage.gaussian_filter


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def codes(result):
    return {note.code for note in result.notes}


def lead(denoised, noisy, truth):
    """Decibels over the best blur."""
    return 20 * np.log10(min(rms(blur(noisy * 1.0, w) - truth) for w in (0.7, 1, 1.4, 2, 3, 4)) / rms(denoised - truth))


def puncta(rng, photons, width, count=14):
    points = np.zeros((SIDE, SIDE))
    points[tuple(rng.integers(10, SIDE - 10, (2, count)))] = photons
    return blur(points, width)


@pytest.mark.parametrize(
    ("photons", "width", "ground"), [(150, 3, 0.005), (100, 2.5, 0.001), (500, 2, 0), (200, 2, 0), (150, 3, 0.03)]
)
def test_rare_photons_have_the_right_gain_and_none_is_a_hot_pixel(photons, width, ground, rng):
    truth = puncta(rng, photons, width) + ground
    counts = rng.poisson(truth)
    result = td.denoise(100 + 7 * counts)
    (model,) = result.recipe.plans[0].noise
    assert (model.kind, model.sparse) == ("poisson", True)
    assert model.gain == pytest.approx(7, rel=0.25)
    assert not codes(result) & {"pixels_replaced", "correlated"}
    assert lead((result.denoised - 100) / 7, counts, truth) > 0
    assert lead(td.denoise(counts, "mttv").denoised, counts, truth) > -1.5


def test_even_light_with_rare_photons_comes_out_even(rng):
    result = td.denoise(rng.poisson(0.02, (SIDE, SIDE)))
    assert result.recipe.plans[0].noise[0].gain == pytest.approx(1, rel=0.25)
    assert rms(result.denoised - 0.02) < 0.01


def test_pulses_of_any_height_are_light_and_hot_pixels_among_them_are_not(rng):
    light = 0.05 + puncta(rng, 150, 3)
    noisy = rng.normal(rng.gamma(rng.poisson(light), 1000), 100)
    result = td.denoise(noisy)
    assert result.recipe.plans[0].noise[0].gain == pytest.approx(2000, rel=0.25)
    assert "pixels_replaced" not in codes(result)
    noisy[20, 20::50] = 2e5
    assert "3 hot, dead or struck pixels were replaced." in td.denoise(noisy).notes


@pytest.mark.parametrize("share", [0.14, 0.11, 0.07])
def test_real_counts_keep_their_gain_when_thinned(share, data_dir, rng):
    counts = td.read(data_dir / "photons/sted_synapses_counts.tif").data.astype(int)
    for _ in range(4):
        model = td.estimate_noise(rng.binomial(counts, share))
        assert (model.gain, model.defects.share) == (pytest.approx(1, rel=0.12), 0)


def test_many_hot_pixels_on_a_scene_are_no_photons(rng):
    truth = shapes(SIDE, SIDE)
    assert not td.estimate_noise(np.where(rng.random(truth.shape) < 0.02, 5000, add_noise(truth, 8))).sparse


def test_crowded_sharp_spots_are_no_photons(rng):
    truth = blur(800.0 * (rng.random((SIDE, SIDE)) < 0.02), 0.8)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        assert rms(td.denoise(add_noise(truth, 1)).denoised - truth) < 0.1 * truth.std()


def test_the_tail_of_a_texture_is_no_hot_pixels_and_those_beyond_it_are(rng):
    noisy = 100 + rng.standard_t(6, (SIDE, SIDE)) * (1 + 1.5 * (blur(rng.normal(size=(SIDE, SIDE)), 1) > 0.3))
    noisy = np.maximum(noisy, 97)  # No tail downwards, which would be a camera's read noise.
    assert "pixels_replaced" not in codes(td.denoise(noisy, "gaussian"))
    noisy[30, 30] = 400
    assert "1 hot, dead or struck pixel was replaced." in td.denoise(noisy, "gaussian").notes


@pytest.mark.parametrize("name", ["classic/gray_extra/bridge.bmp", "texture/em_volume.tif", "pairs/noisy/oct1.tif"])
def test_real_images_with_no_camera_defects_lose_no_pixels(name, data_dir):
    assert td.estimate_noise(td.read(data_dir / name).data).defects.share == 0


@pytest.mark.parametrize("factor", [2, 3, 2.6, 5])
def test_repeated_pixels_are_denoised_once(factor, rng):
    index = np.ix_(*[(np.arange(round(64 * factor)) / factor).astype(int)] * 2)
    small = add_noise(blur(shapes(64, 64), 1), 18)
    result = td.denoise(small[index])
    assert "repeated_pixels" in codes(result)
    assert rms(result.denoised - td.denoise(small).denoised[index]) < 1
    assert "repeated_pixels" not in codes(td.denoise(small[index], "gaussian", grain="specimen"))


def test_repeated_pixels_in_tiles_and_on_replay(rng):
    noisy = add_noise(shapes(40, 700), 15).repeat(2, 0).repeat(2, 1)
    result = td.denoise(noisy, "rof")
    region = np.s_[10:70, 501:900]
    assert rms(apply(noisy, result.recipe, region=region).denoised - result.denoised[region]) < 0.2
    replayed = td.denoise(da.from_array(noisy, 300), recipe=td.Recipe.from_json(result.recipe.to_json()))
    np.testing.assert_array_equal(replayed.denoised, result.denoised)
    assert not any(note.doubt for note in replayed.notes)


def test_a_drawing_of_squares_is_no_enlarged_image(rng):
    squares = (rng.random((32, 32)) < 0.5).repeat(4, 0).repeat(4, 1) * 200.0
    assert "repeated_pixels" not in codes(td.denoise(squares, "gaussian"))


def test_noise_with_bumps_of_both_signs_makes_no_spots(rng):
    """Some pixels are noisier than others, and all were then blurred."""
    noise = blur(rng.standard_normal((256, 256)) * rng.lognormal(0, 0.9, (256, 256)), 0.9)
    numbers = td.denoise(noise, grain="noise", defects=False).recipe.plans[0].numbers
    assert not {"bright_spot_width", "dark_spot_width"} & set(numbers)


def fringes(period):
    along, across = 0.94 * X + 0.34 * Y, 0.94 * Y - 0.34 * X
    return np.cos(2 * np.pi * along / period) + np.cos(2 * np.pi * across / period)


@pytest.mark.parametrize("period", [4.5, 7.5, 12])
def test_a_faint_lattice_keeps_its_bragg_peaks(period):
    truth = 0.15 * fringes(period)
    result = td.denoise(add_noise(truth, 1))
    assert "lattice_kept" in codes(result)
    assert np.vdot(result.denoised, truth) / np.vdot(truth, truth) == pytest.approx(1, abs=0.2)


def test_a_lattice_is_not_drawn_on_into_empty_ground():
    truth = np.hstack([0.25 * fringes(7.5), np.zeros((SIDE, SIDE))])
    result = td.denoise(add_noise(truth, 1))
    assert "lattice_kept" in codes(result)
    assert rms((result.denoised - blur(result.denoised, 3))[:, SIDE + 32 :]) < 0.14 * rms(truth[:, :SIDE])


def test_a_strong_lattice_is_left_to_the_network_and_ripple_is_none(rng):
    ripple = np.sin(X * np.pi / 4 + rng.uniform(0, 7, (SIDE, 1)))
    for scene in (3 * fringes(7.5), ripple, 0 * X):
        assert "lattice_kept" not in codes(td.denoise(add_noise(scene, 1)))


def test_a_note_says_that_the_grain_went_only_if_it_did(data_dir, rng):
    def said(image):
        return next(note for note in td.denoise(image, "rof").notes if note.code == "correlated")

    assert "grain was removed" in said(blur(shapes(SIDE, SIDE), 1) + 50 * blur(rng.normal(size=(SIDE, SIDE)), 0.9))
    assert "still has" in said(td.read(data_dir / "structured/ct_sandstone.tif").data)


@pytest.mark.parametrize("value", [1e5, 1e7, -1e30])
@pytest.mark.parametrize("options", [{}, {"volumetric": True}, {"defects": False}], ids=str)
def test_one_huge_pixel_spoils_nothing(value, options, rng):
    truth = np.broadcast_to(200 + 400 * blur(rng.normal(size=(64, 64)), 4), (4, 64, 64))
    noisy = rng.normal(truth, 5).astype("f4")
    usual = rms((td.denoise(noisy, "rof", **options).denoised - truth)[2:, 24:, 24:])
    noisy[0, 5, 5] = value
    assert rms((td.denoise(noisy, "rof", **options).denoised - truth)[2:, 24:, 24:]) < 1.05 * usual < 3.5


@pytest.mark.parametrize("width", [0, 0.8])
@pytest.mark.parametrize("change", [0, 0.02])
def test_a_slice_that_is_there_twice_is_still_denoised(width, change, rng):
    noise = blur(rng.standard_normal((96, 96)), width)
    first = blur(shapes(96, 96), 2) + 30 * noise / noise.std()
    second = first + change * 30 * blur(rng.standard_normal((96, 96)), width)
    assert rms(td.denoise(np.stack([first, second]), "rof").residual) > 22
    assert rms(td.denoise(np.stack([first, second]), "rof", temporal=True).residual) > 5


@pytest.mark.parametrize("depth", [2, 3, 6])
def test_a_thin_volume_with_few_dark_places_is_denoised(depth, rng):
    truth = np.broadcast_to(shapes(64, 64) / 4, (depth, 64, 64)).copy()
    truth[:, :9, :9] = 0.5
    noisy = rng.poisson(truth)
    model = td.NoiseModel(kind="poisson", gain=1, sparse=True)
    assert rms(td.denoise(noisy, noise=model, volumetric=True).denoised - truth) < 0.5 * rms(noisy - truth)


@pytest.mark.parametrize(("unit", "noise"), [(1, 0.15), (180 / np.pi, 0.02), (1, 0.6)])
def test_a_wrapped_phase_gets_a_warning_that_says_what_to_do(unit, noise, rng):
    wrapped = np.angle(np.exp(1j * rng.normal(0.06 * X + blur(shapes(SIDE, SIDE), 5) / 30, noise))) * unit
    with pytest.warns(UserWarning, match="sine and its cosine"):
        td.denoise(wrapped, "gaussian")


@pytest.mark.parametrize("noise", [1, 20])
def test_sharp_edges_are_no_wrapped_phase(noise):
    edges = add_noise(255.0 * ((X // 9 + Y // 9) % 2), noise)
    assert "wrapped_phase" not in {td.estimate_noise(image).doubt for image in (edges, edges.clip(0, 255))}


@pytest.fixture
def collapsed(monkeypatch):
    """An estimator that reads the noise ten times too low."""
    real = estimate.estimate

    def wrong(*arguments, **options):
        found = real(*arguments, **options)
        model = found.model.model_copy(update={"sigma": found.model.sigma / 10, "defects": None})
        return estimate.Estimate(model, found.intensity, found.variance)

    monkeypatch.setattr("napari_texden.pipeline.planning.noise.estimate", wrong)


def test_the_blind_network_takes_over_from_a_collapsed_model_and_says_so(collapsed):
    truth = blur(shapes(SIDE, SIDE), 1.5)
    noisy = add_noise(truth, 40)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        result = td.denoise(noisy)
    assert "blind_share" in codes(result)
    assert lead(result.denoised, noisy, truth) > 0
    assert result.maps["network"].min() > 0.99


def test_very_rare_photons_get_the_mean_of_both_paths(rng):
    light = 0.08 + puncta(rng, 150, 3)
    assert td.denoise(rng.normal(rng.gamma(rng.poisson(light), 1000), 100)).recipe.plans[0].blind.share == 0.5


def test_a_good_model_is_left_alone_and_nothing_warns():
    with warnings.catch_warnings(action="error"):
        assert td.denoise(add_noise(shapes(SIDE, SIDE), 25)).recipe.plans[0].blind is None


@pytest.fixture
def verdict(monkeypatch):
    def decide(share, doubtful=False):
        monkeypatch.setattr(referee, "judge", lambda *given, may_share: referee.Verdict(share * may_share, doubtful))

    return decide


def test_a_doubt_of_the_referee_is_a_warning(verdict):
    verdict(0, doubtful=True)
    with pytest.warns(UserWarning, match="puts this result in doubt"):
        td.denoise(add_noise(shapes()))


@pytest.mark.parametrize("options", [{"noise": 15}, {"grain": "specimen"}, {"learned": False}, {"method": "rof"}])
def test_the_blind_network_overrules_no_choice_of_the_user(options, verdict):
    verdict(1)
    assert td.denoise(add_noise(shapes()), **options).recipe.plans[0].blind is None


def test_the_blind_network_gets_no_share_in_what_it_would_erase(verdict, rng):
    verdict(1)
    grain = blur(rng.standard_normal((SIDE, SIDE)), 1.1)
    for scene in (puncta(rng, 25, 1.3, 40), 0.15 * fringes(7.5), 2 * grain / grain.std()):
        assert td.denoise(add_noise(scene, 1)).recipe.plans[0].blind is None


def test_only_white_noise_may_go_beyond_what_the_first_path_removed(rng):
    white, grain = rng.standard_normal((1, 64, 64)), 5 * blur(rng.standard_normal((1, 64, 64)), (0, 1, 1))
    assert referee.erases_nothing(white, 1.05 * white)
    assert referee.erases_nothing(0.1 * white, white)
    assert not referee.erases_nothing(white, white + grain)
    assert not referee.erases_nothing(0.1 * white, grain)


@pytest.mark.parametrize("share", [0.5, 1])
def test_a_blind_share_keeps_what_always_holds(share, verdict):
    verdict(share)
    noisy = add_noise(shapes(64, 1100))
    noisy[30, 30] = np.nan
    result = td.denoise(noisy)
    assert result.recipe.plans[0].blind.share == share
    assert np.isnan(result.denoised).sum() == 1
    assert np.nanmean(result.residual) == pytest.approx(0, abs=0.01)
    region = np.s_[5:60, 400:700]
    assert rms(apply(noisy, result.recipe, region=region).denoised - result.denoised[region]) < 0.1
    scaled = td.denoise(noisy * 1e-6 + 1).denoised[:, 64:]
    assert rms((scaled.astype(float) - 1) * 1e6 - result.denoised[:, 64:]) < 0.3
    removed = [rms(td.denoise(noisy[:, 64:200], recipe=result.recipe, strength=s).residual) for s in (0.5, 1, 2)]
    assert removed == sorted(removed)


def test_the_blind_network_stands_back_beside_a_value_far_beyond_its_sample(verdict):
    verdict(1)
    noisy = add_noise(shapes(96, 96))
    recipe = td.denoise(noisy, defects=False).recipe
    noisy[48, 48] = 1e6
    errors = apply(noisy, recipe).denoised - shapes(96, 96)
    assert np.abs(errors[np.hypot(*np.indices((96, 96)) - 48) > 12]).max() < 200
