"""Noise as it really comes: each family is found, removed and reported, and what only looks like it stays."""

import io
import re
import warnings

import dask.array as da
import numpy as np
import PIL.Image
import pytest
from helpers import add_noise, rms, shapes
from scipy import ndimage
from skimage import data

import napari_texden as td
from benchmarks.exposures import KINDS
from napari_texden.pipeline.api import apply

SIDE = 192
blur = ndimage.gaussian_filter
SCENE = blur(data.cell()[300:492, 320:512] / 255.0, 0.7) + 0.3 * blur(data.moon()[:SIDE, :SIDE] / 128.0, 1) - 0.2
LIGHT = 3 + 20 * SCENE.clip(0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def lead(noisy, truth, **options):
    """Decibels over the best blur of each slice, and the notes."""
    result = td.denoise(noisy, **options)
    slices = zip(*(np.reshape(a, (-1, *truth.shape[-2:])) for a in (noisy * 1.0, truth, result.denoised)), strict=True)
    ratios = [min(rms(blur(y, w) - x) for w in (0.7, 1, 1.4, 2, 3, 4, 6)) / rms(u - x) for y, x, u in slices]
    return 20 * np.log10(ratios).mean(), " ".join(result.notes)


def grain(rng, width, size):
    field = blur(rng.standard_normal((SIDE, SIDE)), width)
    return size * field / field.std()


def through_jpeg(image):
    PIL.Image.fromarray(image.clip(0, 255).round().astype("u1")).save(file := io.BytesIO(), "JPEG", quality=45)
    return np.array(PIL.Image.open(file))


VIGNETTE = np.exp(-((np.indices((SIDE, SIDE)) / SIDE * 2 - 1) ** 2).sum(axis=0))
PROCESSED = {
    "enlarged": (lambda a: ndimage.zoom(a[:80, :80], 2.6, order=1), "correlated"),
    "enlarged much": (lambda a: ndimage.zoom(a[40:110, 40:110], 5, order=3), "correlated over about [5-7] pixels"),
    "shifted": (lambda a: ndimage.shift(a, (0.5, 0.35), order=1, mode="reflect"), "correlated"),
    "blurred": (lambda a: blur(a, 1), "correlated"),
}


@pytest.mark.parametrize("name", PROCESSED)
def test_filtered_noise_is_removed(name, rng):
    process, said = PROCESSED[name]
    found, notes = lead(process(rng.poisson(LIGHT) * 1.0), process(LIGHT))
    assert found > 0
    assert re.search(said, notes)


def test_jpeg_noise_is_removed(rng):
    truth = 6 * LIGHT + 30
    assert lead(through_jpeg(add_noise(truth, 16)), truth)[0] > 0


def test_jpeg_errors_on_a_real_scene_are_not_taken_for_its_sharpness(data_dir):
    scene = blur(td.read(data_dir / "fluor/fmd/gt/Confocal_BPAE_R_1.png").data * 1.0, 0.8)[140:396, 100:356]
    scene = (scene - scene.min()) / np.quantile(scene - scene.min(), 0.999)
    assert lead(*KINDS["JPEG"](scene, np.random.default_rng(0)))[0] > 1


def test_noise_that_changes_across_the_field_is_removed(rng):
    found, notes = lead(rng.poisson(2 * LIGHT * VIGNETTE) / VIGNETTE, 2 * LIGHT)
    assert found > 0.5
    assert "from place to place" in notes


def test_a_fine_weave_is_no_uneven_noise_and_no_cause_for_doubt(data_dir):
    barbara = td.read(next(data_dir.glob("classic/set12/*barbara*"))).data
    (plan,) = td.denoise(add_noise(barbara, 15), "rof").recipe.plans
    assert (plan.noise[0].uneven, plan.doubt) == (None, None)


def test_a_level_that_is_set_too_low_is_reported():
    with pytest.warns(UserWarning, match="Much of the noise is left"):
        td.denoise(add_noise(shapes(SIDE, SIDE), 20), "rof", noise=8)


def test_a_method_that_measures_the_level_itself_removes_filtered_noise(rng):
    assert lead(blur(rng.poisson(LIGHT) * 1.0, 0.8), blur(LIGHT, 0.8), method="grasmair")[0] > -1


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda rng: rng.normal(0, 1.5, (SIDE, 1)), "Offsets of rows"),
        (lambda rng: rng.normal(0, 1.0, SIDE), "Offsets of columns"),
        (lambda rng: 3 * np.sin(np.arange(SIDE) * np.pi / 4 + rng.uniform(0, 7, (SIDE, 1))), "period of 8"),
        (lambda rng: rng.normal(0, 2.5 * rng.lognormal(0, 0.6, (SIDE, SIDE))), "sCMOS"),
    ],
)
def test_a_cameras_faults_are_removed_and_named(spoil, said, rng):
    found, notes = lead(rng.poisson(LIGHT) + spoil(rng), LIGHT)
    assert found > 0.5
    assert said in notes


def test_hot_dead_and_struck_pixels_go_to_the_residual_unless_switched_off(rng):
    noisy = 100.0 + rng.poisson(LIGHT)
    places = (np.arange(10, 180, 17), np.arange(180, 10, -17))
    track = (100 + np.arange(7), 20 + np.arange(7) // 2)
    noisy[places], noisy[track], noisy[50, 50] = 400, 300, 0
    result = td.denoise(noisy)
    assert np.abs(result.denoised - 100 - LIGHT).max() < 8
    assert min(result.residual[places].min(), result.residual[track].min()) > 150
    assert "18 hot, dead or struck pixels were replaced." in result.notes
    assert "one pixel in 2,000" in " ".join(td.denoise(da.from_array(noisy), "rof").notes)
    kept = td.denoise(noisy, defects=False)
    assert kept.denoised[places].min() > 300
    assert "replaced" not in " ".join(kept.notes)


@pytest.mark.parametrize("side", [64, SIDE])
def test_sharp_spots_lines_and_gratings_are_no_defects(side, rng):
    y, x = np.indices((side, side))
    spots = blur(400.0 * (y % 30 == 15) * (x % 30 == 15), 0.6)
    for clean in (spots, 150.0 * (y == side // 2), 150.0 * (x == y), 30 * np.sin(y), 30.0 * (x % 16 < 8)):
        defects = td.estimate_noise(add_noise(clean, 5)).defects
        assert (defects.lines, defects.share) == ((), 0)


def test_a_spot_beyond_the_border_is_no_defect_and_a_hot_pixel_on_it_is():
    points = np.zeros((66, 66))
    points[0, 0] = points[0, 20] = points[30, 65] = points[65, 40] = 2000
    noisy = add_noise(blur(points, 0.8)[1:-1, 1:-1] * 0.5, 5)
    assert "replaced" not in " ".join(td.denoise(noisy, "rof").notes)
    noisy[40, 0] = noisy[63, 63] = 200
    assert "2 hot, dead or struck pixels were replaced." in td.denoise(noisy, "rof").notes


@pytest.mark.parametrize(("photons", "least"), [(0.01, -0.3), (0.08, 0.0)])
def test_rare_photons_are_no_spots(photons, least, rng):
    found, notes = lead(rng.poisson(photons * LIGHT), photons * LIGHT)
    assert found > least
    assert "one by one" in notes
    assert "replaced" not in notes


def test_emccd_gain_noise_keeps_its_mean(rng):
    noisy = 500 + rng.gamma(rng.poisson(LIGHT / 12), 30) + rng.normal(0, 8, LIGHT.shape)
    assert lead(noisy, 500 + 2.5 * LIGHT)[0] > 0
    assert td.denoise(noisy, "rof").denoised.mean() == pytest.approx(noisy.mean(), rel=1e-4)


def test_grey_stored_as_colour_comes_out_like_grey(rng):
    grey = rng.poisson(LIGHT)
    result = td.denoise(np.stack([grey] * 3, axis=-1), axes="YXS")
    assert rms(result.denoised[..., 1] - LIGHT) < 1.05 * rms(td.denoise(grey).denoised - LIGHT)
    assert "share their noise" in " ".join(result.notes)


def test_slices_that_all_differ_are_planned_alone_in_any_way_of_running(rng):
    fade = np.geomspace(1, 0.05, 4)[:, None, None]
    stack = rng.poisson(3 * LIGHT * fade) / fade
    result = td.denoise(stack, "rof")
    assert "each slice is planned alone" in result.notes[0]
    for noisy, denoised in zip(stack, result.denoised, strict=True):
        np.testing.assert_array_equal(td.denoise(noisy, recipe=result.recipe).denoised, denoised)
        assert rms(denoised - 3 * LIGHT) < 1.03 * rms(td.denoise(noisy, "rof").denoised - 3 * LIGHT)
    np.testing.assert_array_equal(td.denoise(da.from_array(stack, (3, 70, 100)), "rof").denoised, result.denoised)
    region = np.s_[3:4, 20:90, 50:150]
    assert rms(apply(stack, result.recipe, region=region).denoised - result.denoised[region]) < 0.2


def test_one_odd_slice_is_found_and_even_ones_share_a_plan(rng):
    stack = rng.poisson(np.stack([LIGHT[:128, :128]] * 30) * np.linspace(1, 0.6, 30)[:, None, None]) * 1.0
    assert "slice" not in " ".join(td.denoise(stack, "gaussian").notes)
    stack[7] = add_noise(stack[7], 10)
    assert "1 slice has other noise" in " ".join(td.denoise(stack, "gaussian").notes)


@pytest.mark.parametrize("widths", [(1.6, 1.0, 0.0, 0.9, 1.5), (1.0, 1.0, 0.0, 1.0, 1.0)])
def test_slices_that_were_filtered_differently_are_not_pooled(widths, rng):
    light = np.multiply.outer([4, 8, 11, 8, 4], 1 - 0.4 * SCENE.clip(0, 1))
    noisy, truth = (np.array(list(map(blur, stack, widths))) for stack in (rng.poisson(light) * 1.0, light))
    alone = td.denoise(noisy, "rof", per_slice=True).denoised
    assert rms(td.denoise(noisy, "rof").denoised - truth) < 1.1 * rms(alone - truth)


def test_a_grain_over_white_noise_stays_unless_marked_background_shows_it(rng):
    clean = np.pad(shapes(128, SIDE), ((64, 0), (0, 0)), constant_values=40)
    noisy = add_noise(clean + grain(rng, 1.4, 20), 10)
    blind = td.denoise(noisy)
    assert blind.recipe.plans[0].noise[0].sigma == pytest.approx(10, rel=0.15)
    model = td.estimate_noise(noisy, where=np.indices(clean.shape)[0] < 60)
    assert model.sigma == pytest.approx((noisy - clean)[:60].std(), rel=0.05)
    with warnings.catch_warnings(action="error"):
        assert rms(td.denoise(noisy, noise=model).denoised - clean) < 0.6 * rms(blind.denoised - clean)


def test_a_mask_serves_every_slice_and_channel_and_bad_ones_are_refused():
    image = add_noise(np.zeros((3, 2, 80, 90)), np.reshape([4, 9], (2, 1, 1)))
    mask = np.pad(np.ones((40, 50), int), 20)
    np.testing.assert_allclose([m.sigma for m in td.estimate_noise(image, axes="ZCYX", where=mask)], [4, 9], rtol=0.05)
    for bad, message in ((np.eye(80, 90), "Too little"), (mask[:7], "mask has shape")):
        with pytest.raises(ValueError, match=message):
            td.estimate_noise(image, where=bad)
    with pytest.raises(ValueError, match="constant"):
        td.estimate_noise(image * (1 - mask), where=mask)


def test_crowded_spots_are_not_taken_for_noise(rng):
    light = 20 + blur(1000.0 * (rng.random((SIDE, SIDE)) < 0.05), 1)
    assert lead(rng.poisson(light), light)[0] > 1


def test_the_estimated_model_gives_the_automatic_result(rng):
    noisy = np.stack([rng.poisson(LIGHT * VIGNETTE) / VIGNETTE + rng.normal(0, 2, (SIDE, 1))] * 2)
    assert (
        td.denoise(noisy, "rof", noise=td.estimate_noise(noisy)).recipe.plans == td.denoise(noisy, "rof").recipe.plans
    )


def test_tiles_agree_under_line_noise_and_an_uneven_level(rng):
    light = np.tile(LIGHT[:100], 7)
    noisy = light + rng.normal(0, np.linspace(1, 6, light.shape[1]), light.shape) + rng.normal(0, 2, (100, 1))
    result = td.denoise(noisy, "rof")
    assert result.recipe.plans[0].noise[0].uneven
    assert result.recipe.plans[0].noise[0].defects.lines
    region = np.s_[20:80, 400:950]
    assert rms(apply(noisy, result.recipe, region=region).denoised - result.denoised[region]) < 0.03


def test_real_frames_raise_no_false_alarm(data_dir):
    frames = [td.read(path).data for path in sorted(data_dir.glob("fluor/fmd/noisy/*_1.png"))]
    frames += [add_noise(td.read(path).data, 25) for path in sorted(data_dir.glob("classic/set12/*"))]
    doubts = [doubt for frame in frames if (doubt := td.estimate_noise(frame).doubt)]
    assert doubts in ([], ["removed_texture"])  # One widefield frame's grain is nearly a texture over white noise.


def test_a_real_scmos_frame_has_no_specks(data_dir):
    stack = td.read(data_dir / "repeats/scmos_eb3_20f.tif").data[:, :256, :256].astype(float)
    denoised = td.denoise(stack[10]).denoised
    assert np.count_nonzero(ndimage.median_filter(denoised, 3) - denoised > 8) == 0


def test_the_fibres_of_a_deconvolved_image_stay(data_dir):
    image = np.asarray(td.read(data_dir / "vendor/czi_tcz.czi").data[0, 1], float)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        assert rms(td.denoise(image).residual) < 0.2 * rms(image - blur(image, 2, axes=(1, 2)))


def test_blinking_molecules_stay(data_dir):
    movie = td.read(data_dir / "timelapse/storm_microtubule_626f.tif").data
    assert td.estimate_noise(movie).sigma < 15
