"""Time-lapses: still scenes gain, events survive, drift is followed, and chunks leave no seam."""

import dask.array as da
import numpy as np
import pytest
from helpers import VOLUMETRIC, add_noise, rms, shapes
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal

import napari_texden as td
from napari_texden.numerics import spacetime
from napari_texden.pipeline.api import apply
from napari_texden.pipeline.applying import tiles
from napari_texden.temporal import drift, pixels


def mottle(*shape, width=1.5, seed=5):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), width)
    return 10 * np.exp(0.4 * field / field.std())


def counted(photons):
    return np.random.default_rng(0).poisson(photons).astype(np.float32)


def gain(noisy, clean, method="auto", **options):
    """Decibels over the same method frame by frame."""
    alone, together = (td.denoise(noisy, method, temporal=t, **options).denoised for t in (False, True))
    return 20 * np.log10(rms(alone - clean) / rms(together - clean))


@pytest.mark.parametrize("method", VOLUMETRIC)
def test_a_still_scene_gains_and_keeps_its_mean(method):
    clean = np.stack([mottle(48, 48)] * 16)
    noisy = counted(clean)
    assert gain(noisy, clean, method) > 4
    result = td.denoise(noisy, method, temporal=True)
    assert result.denoised.mean() == pytest.approx(noisy.mean(), rel=2e-4)
    assert np.median(result.maps["frames"]) > 8


def test_volumes_and_channels_gain_too():
    clean = np.stack([np.stack([mottle(8, 24, 24), 5 * mottle(8, 24, 24, seed=6)], axis=1)] * 10)
    assert gain(counted(clean), clean, "rof", axes="TZCYX", volumetric=True) > 3


@pytest.mark.parametrize("method", ["auto", "rof"])
def test_a_flash_keeps_its_height_and_its_frame(method):
    clean = np.full((20, 64, 64), 7.0)
    clean[10, 20:28, 30:38] += 12
    result = td.denoise(noisy := counted(clean), method, temporal=True)
    trace = (result.denoised[:, 20:28, 30:38].mean(axis=(1, 2)) - 7) / 12
    assert trace[10] > 0.95 * (noisy[10, 20:28, 30:38].mean() - 7) / 12
    assert np.abs(np.delete(trace, 10)).max() < 0.05
    assert result.maps["frames"][10, 24, 34] < 1.5 < 8 < result.maps["frames"][10, 55, 8]


def test_a_transient_keeps_its_onset_and_height_under_bleaching():
    time = np.arange(32)
    transient = np.where(time >= 12, np.exp(-(time - 12) / 8), 0)
    cell = np.hypot(*np.indices((64, 64)) - 32.0) < 8
    clean = (mottle(64, 64) + 10 * cell * transient[:, None, None]) * np.exp(-time / 60)[:, None, None]
    error = (td.denoise(counted(clean), temporal=True).denoised - clean)[:, cell].mean(axis=1)
    assert np.abs(error[:12]).max() < 0.8
    assert np.abs(error[12:]).max() < 1


def test_a_structure_that_stays_is_averaged_while_its_brightness_changes():
    brightness = 1 + 0.15 * np.sin(np.arange(48) / 2)[:, None, None]
    clean = 4 * mottle(48, 48, width=0.7) * brightness
    result = td.denoise(noisy := counted(clean), temporal=True)
    assert np.median(result.maps["frames"]) > 4
    assert rms(result.denoised - clean) < 0.4 * rms(noisy - clean)


def test_a_scene_that_bends_gains():
    scene, (y, x) = mottle(96, 96, width=2), np.indices((64, 64)) + 16.0
    bent = [[y + 4 * np.sin(x / 20 + t / 4), x + 4 * np.cos(y / 16 + t / 5)] for t in range(20)]
    clean = np.stack([ndimage.map_coordinates(scene, places) for places in bent])
    assert gain(counted(clean), clean) > 1


def test_waves_keep_what_the_guide_shows_and_drop_noise():
    t, y, x = np.indices((19, 45, 83))
    wave = (3 * np.sin(0.5 * x + 0.3 * y - 0.8 * t)).astype(np.float32)
    noisy, guide = add_noise(wave, 1).astype(np.float32), 0.5 * wave
    assert rms(guide + spacetime.refinement(noisy, guide) - wave) < 0.2
    assert rms(spacetime.refinement(noisy - wave, 0 * wave)) < 0.05


def test_a_cell_of_one_pixel_is_no_noisy_pixel():
    clean = np.full((48, 32, 32), 20.0)
    clean[:, 16, 16] += 8 * (1 + np.isin(np.arange(48) // 3, (2, 7, 11)) * 3)
    frames = add_noise(clean, 1).astype(np.float32)[:, None]
    calmed = frames.copy()
    pixels.calm(calmed)
    assert calmed[:, 0, 16, 16].mean() == pytest.approx(frames[:, 0, 16, 16].mean(), rel=0.03)


@pytest.mark.parametrize(("width", "peak", "least"), [(0.7, 200, 0.85), (0.9, 60, 0.65)])
def test_a_sharp_molecule_that_blinks_keeps_its_height(width, peak, least):
    points, on = np.zeros((48, 32, 32)), np.random.default_rng(1).random(48) < 0.4
    points[on, 16, 16] = 1
    spots = ndimage.gaussian_filter(points, (0, width, width))
    light = td.denoise(counted(100 + peak * spots / spots.max()), temporal=True).denoised[:, 16, 16] - 100
    assert light[on].mean() > least * peak
    assert light[~on].mean() < 0.1 * peak


@pytest.mark.parametrize("sign", [1, -1])
def test_faint_spots_that_blink_are_drawn(sign):
    points = np.zeros((32, 96, 96))
    points[:, 16::32, 16::32] = np.random.default_rng(1).random((32, 3, 3)) < 0.1
    spots = ndimage.gaussian_filter(points, (0, 1.1, 1.1))
    light = td.denoise(add_noise(sign * 4 * spots / spots.max(), 1), "rof", temporal=True).denoised
    assert 0.65 < light[points > 0].mean() / (sign * 4) < 1.1


Y, X = np.indices((96, 96)) - 48.0
FAINT = {
    "glow": (2.5 * np.exp(-(Y**2 + X**2) / 200), 0.75),
    "filament": (8 * np.exp(-((Y - 0.4 * X) ** 2) / 2) * (np.abs(X) < 30), 0.45),
    "flicker": (0.16 * mottle(96, 96, width=5), 0.9),
}


@pytest.mark.parametrize("name", FAINT)
def test_a_faint_event_of_one_frame_is_not_averaged_away(name):
    (event, least), ground = FAINT[name], 2 * mottle(96, 96, width=5)
    on = np.isin(np.arange(32), (5, 12, 20, 27))
    result = td.denoise(counted(ground + on[:, None, None] * event), "rof", temporal=True).denoised
    kept = np.sum((result - ground) * event, axis=(1, 2)) / np.sum(event**2)
    assert kept[on].mean() > least
    assert kept[np.roll(on, -1)].mean() < 0.1


@pytest.mark.parametrize(("photons", "shape"), [(1.6, (24, 128, 128)), (100, (96, 12, 256))])
def test_skewed_noise_and_mirrored_borders_make_next_to_no_flashes(photons, shape):
    result = td.denoise(counted(np.full(shape, photons)), "rof", temporal=True).denoised
    assert ndimage.label(np.abs(result - photons) > 0.4 * np.sqrt(photons))[1] <= 2


def test_a_blinking_spot_and_a_moving_vesicle_leave_no_trail():
    points = np.zeros((24, 64, 64))
    on = np.isin(np.arange(24), (3, 9, 10, 17))
    points[on, 14, 14] = points[np.arange(24), 44, 6 + 2 * np.arange(24)] = 300
    spots = ndimage.gaussian_filter(points, (0, 1.3, 1.3))
    light = (td.denoise(counted(10 + spots), temporal=True).denoised - 10) / spots.max()
    assert light[on, 14, 14].mean() > 0.65
    assert np.abs(light[~on, 14, 14]).max() < 0.1
    assert light[points > 0].mean() > 0.7
    assert np.abs(light[np.arange(3, 24), 44, 2 * np.arange(3, 24)]).mean() < 0.06


def test_drift_is_followed_and_the_output_is_not_registered():
    scene = mottle(100, 130)
    places = np.stack([np.random.default_rng(1).integers(-2, 3, 20), np.arange(20)], axis=1)
    clean = np.stack([scene[20 - y : 84 - y, 30 - x : 94 - x] for y, x in places])
    found = drift.track((2 * np.sqrt(counted(clean))).astype(np.float32))
    np.testing.assert_array_equal(found - found[0], places - places[0])
    assert not drift.track(add_noise(np.stack([scene] * 20), 1).astype(np.float32)).any()
    assert gain(counted(clean), clean) > 4


def test_frames_show_that_a_grain_is_noise():
    rng = np.random.default_rng(0)
    grain = ndimage.gaussian_filter(rng.standard_normal((8, 128, 128)), (0, 0.7, 0.7))
    noisy = shapes(128, 128) + 20 * grain / grain.std() + rng.normal(0, 10, grain.shape)
    assert td.denoise(noisy, "rof", temporal=True).recipe.plans[0].noise[0].sigma == pytest.approx(22.4, rel=0.1)


def in_time(frames, times):
    return np.array([(1 - t % 1) * frames[int(t)] + t % 1 * frames[int(t) + 1] for t in times])


SHARED = {
    "two averaged": (lambda frames: (frames[1:] + frames[:-1]) / 2, 2, 2),
    "seven averaged": (lambda frames: ndimage.uniform_filter1d(frames, 7, axis=0)[3:], 7, 7),
    "more averaged than are left": (lambda frames: ndimage.uniform_filter1d(frames, 30, axis=0)[15:39], 24, 24),
    "recursive": (lambda frames: signal.lfilter([0.4], [1, -0.6], frames, axis=0)[16:], 4, 6),
    "interpolated": (lambda frames: in_time(frames, np.arange(32) / 2), 3, 4),
    "repeated": (lambda frames: frames.repeat(3, axis=0), 3, 3),
}


@pytest.mark.parametrize("name", SHARED)
def test_frames_that_share_their_noise_are_recognised_and_lose_nothing(name):
    (share, least, most), clean = SHARED[name], mottle(64, 64, width=3)
    noisy = share(counted(np.stack([clean] * 56)))[:32]
    result = td.denoise(noisy, "rof", temporal=True)
    assert least <= result.recipe.lag <= most
    assert "shared_frames" in [note.code for note in result.notes]
    assert result.recipe.plans[0].noise[0].sigma == pytest.approx(rms(noisy - clean), rel=0.15)
    assert rms(result.denoised - clean) < (0.85 if most < 8 else 1.02) * rms(td.denoise(noisy, "rof").denoised - clean)


@pytest.mark.parametrize(("width", "speed"), [(0.6, 0.05), (0.6, 0.3), (1.0, 0.2), (2.0, 1.0)])
def test_a_fine_texture_that_moves_is_no_shared_noise(width, speed):
    scene = 20 * mottle(64, 96, width=width)
    movie = np.stack([ndimage.shift(scene, (0, -speed * t))[:, :64] for t in range(24)])
    assert td.denoise(add_noise(movie, 8), "rof", temporal=True).recipe.lag == 1


def test_shared_noise_leaves_no_seam_and_a_flash_in_its_frames(monkeypatch):
    clean = np.stack([mottle(24, 32)] * 202)
    clean[100, 8:16, 8:16] += 30
    noisy = ndimage.uniform_filter1d(counted(clean), 3, axis=0)[1:-1]
    whole = td.denoise(noisy, "rof", temporal=True)
    trace = (whole.denoised - clean[0])[96:103, 8:16, 8:16].mean(axis=(1, 2))
    np.testing.assert_allclose(trace, [0, 0, 10, 10, 10, 0, 0], atol=1)
    monkeypatch.setattr(tiles, "_FRAMES", 16)
    cut = td.denoise(da.from_array(noisy, 20), recipe=whole.recipe).denoised.compute()
    assert np.sqrt(np.mean((cut - whole.denoised) ** 2, axis=(1, 2))).max() < 0.02 * rms(whole.residual)
    region = np.s_[130:132, 3:20, 5:30]
    assert rms(apply(noisy, whole.recipe, region=region).denoised - cut[region]) < 0.02 * rms(whole.residual)


def test_a_still_scene_does_not_flicker():
    noisy = counted(np.stack([mottle(128, 128)] * 24))
    result = td.denoise(noisy, "rof", temporal=True).denoised
    assert rms(np.diff(result, axis=0)) < 0.0048 * rms(np.diff(noisy, axis=0))


def test_a_faint_pattern_that_is_new_in_every_frame_is_kept():
    new = np.stack([mottle(64, 64, width=2, seed=t) - 10.8 for t in range(16)])
    ground = 2 * mottle(64, 64, seed=99) + 20
    result = td.denoise(counted(ground + 0.25 * new), "rof", temporal=True).denoised
    assert np.vdot(result - ground, new) / np.vdot(0.25 * new, new) > 0.4


def test_frames_with_nothing_in_common_stand_alone():
    clean = np.stack([mottle(64, 64, width=2.5, seed=t) for t in range(12)])
    assert gain(counted(clean), clean) > -0.15


def test_a_cameras_noisy_pixels_are_calmed():
    rng = np.random.default_rng(0)
    read = np.where(rng.random((96, 96)) < 0.02, 4.0, 1.0)
    clean = np.stack([mottle(96, 96)] * 24)
    noisy = clean + rng.normal(0, 2 * read, clean.shape)
    calmed, kept = (td.denoise(noisy, "rof", temporal=True, defects=d).denoised - clean for d in (True, False))
    assert rms(calmed[:, read > 1]) < 0.5 * rms(kept[:, read > 1])
    assert rms(calmed[:, read == 1]) < rms(kept[:, read == 1])


def test_auto_leaves_no_seam_in_time(monkeypatch):
    scene = mottle(32, 200)
    noisy = counted(np.stack([ndimage.shift(scene, (0, -0.4 * t * np.sin(t / 9)))[:, 60:100] for t in range(56)]))
    whole = td.denoise(noisy, temporal=True)
    monkeypatch.setattr(tiles, "_FRAMES", 32)
    apart = np.sqrt(np.mean((td.denoise(noisy, recipe=whole.recipe).denoised - whole.denoised) ** 2, axis=(1, 2)))
    assert 0 < apart.max() < 0.04 * rms(whole.residual)


def test_chunks_previews_recipes_and_dask_agree(monkeypatch, tmp_path):
    noisy = add_noise(np.stack([shapes(24, 200)] * 110))
    monkeypatch.setattr(tiles, "_FRAMES", 1000)
    whole = td.denoise(noisy, "rof", temporal=True)
    whole.recipe.save(tmp_path / "r.json")
    monkeypatch.setattr(tiles, "_FRAMES", 28)
    monkeypatch.setattr(tiles, "_MOVIE_VOXELS", 400_000)
    cut = td.denoise(noisy, recipe=tmp_path / "r.json")
    assert np.sqrt(np.mean((cut.denoised - whole.denoised) ** 2, axis=(1, 2))).max() < 0.015 * 15
    lazy = td.denoise(da.from_array(noisy, (7, 24, 90)), recipe=whole.recipe)
    np.testing.assert_array_equal(lazy.denoised[40:60], cut.denoised[40:60])
    region = np.s_[50:51, 3:20, 60:110]
    assert rms(apply(noisy, whole.recipe, region=region).denoised - whole.denoised[region]) < 0.015 * 15


@settings(max_examples=10)
@given(shape=st.lists(st.integers(1, 9), min_size=3, max_size=4), method=st.sampled_from(VOLUMETRIC))
def test_any_small_movie_works(shape, method):
    movie = np.random.default_rng(0).normal(50, 9, shape)
    movie[0, 0, 0] = np.nan
    result = td.denoise(movie, method, temporal=True, volumetric=len(shape) == 4)
    for array in (result.denoised, *result.maps.values()):
        np.testing.assert_array_equal(np.isnan(array), np.isnan(movie))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axes": "ZYX"}, "needs a T axis"),
        ({"method": "li"}, "cannot draw on other frames"),
        ({"method": "rof", "weight": 3}, "the preset or the weight"),
        ({"halves": True}, "leaves none"),
    ],
)
def test_what_cannot_be_temporal_says_why(options, message):
    with pytest.raises(ValueError, match=message):
        td.denoise(np.ones((4, 8, 8)), temporal=True, **options)
