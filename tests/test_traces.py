"""What people measure in movies: the mean over a cell keeps its events, and gets none from noise."""

import dask.array as da
import numpy as np
import pytest
from helpers import rms
from scipy import signal

import napari_texden as td
from napari_texden import simulate
from napari_texden.analysis.traces import labelled, outlined, traces_of
from napari_texden.pipeline.api import apply


def traces(movie, masks):
    found = np.array([movie[:, mask].mean(axis=1) for mask in masks]).T
    return found - found.mean(axis=0)


def firing(masks, frames, rate):
    return 1.0 * (np.random.default_rng(1).random((frames, len(masks))) < rate)


def spiking(masks, standard_errors=6.5, rate=0.06):
    """Spikes of one frame, which stand so high in a raw trace."""
    height = standard_errors * np.sqrt(36 / masks[0].sum()) / 30 * (1.2 if masks[0].any(axis=0).sum() > 60 else 1)
    return simulate.active_cells(masks, height * firing(masks, 48, rate), 30, 6)


def scores(scene, method="auto", drift=0):
    """The height that the traces keep, over that of the raw ones, and their error over that of the raw ones."""

    def moved(movie, sign):
        return np.array([np.roll(frame, sign * round(drift * t), axis=1) for t, frame in enumerate(movie)])

    result = moved(td.denoise(moved(scene.noisy, 1), method, temporal=True).denoised, -1)
    true, raw, ours = (traces(movie, scene.mask) for movie in (scene.clean, scene.noisy, result))
    return np.vdot(true, ours) / np.vdot(true, raw), rms(ours - true) / rms(raw - true)


@pytest.mark.parametrize(
    ("kind", "radius", "sign", "method", "drift"),
    [
        ("discs", 7.5, 1, "auto", 0),
        ("discs", 7.5, 1, "mttv", 0),
        ("discs", 4, 1, "rof", 0),
        ("discs", 13, 1, "rof", 0),
        ("discs", 7.5, -1, "rof", 0),
        ("discs", 7.5, 1, "rof", 0.6),
        ("pairs", 7.5, 1, "rof", 0),
        ("dendrites", 0, 1, "rof", 0),
    ],
)
def test_spikes_keep_their_height_and_traces_gain(kind, radius, sign, method, drift):
    height, error = scores(spiking(simulate.cell_masks(kind, radius), 6.5 * sign), method, drift)
    assert 0.8 < height < 1.05
    assert error < 0.65


@pytest.mark.parametrize(("decay", "method"), [(3, "rof"), (6, "auto"), (12, "mttv")])
def test_transients_of_dim_cells_keep_their_height(decay, method):
    masks = simulate.cell_masks()
    courses = signal.lfilter([1], [1, -np.exp(-1 / decay)], firing(masks, 64, 0.04), axis=0)
    height, error = scores(simulate.active_cells(masks, courses, 2, 0.5), method)
    assert 0.93 < height < 1.05
    assert error < 0.9


def test_spikes_do_not_raise_the_frames_between_them():
    scene = spiking(simulate.cell_masks(), 12, 0.08)
    result = td.denoise(scene.noisy, "rof", temporal=True).denoised
    true, raw, ours = (traces(movie, scene.mask) for movie in (scene.clean, scene.noisy, result))
    assert abs((ours - raw)[true < 0].mean()) < 0.035 * rms(raw - true)


def test_a_field_full_of_cells_has_even_noise_and_keeps_its_dips():
    masks = simulate.cell_masks(size=128)
    scene = simulate.active_cells(masks, -0.1 * firing(masks, 64, 0.06), 30, 6)
    assert td.denoise(scene.noisy, "rof", temporal=True).recipe.plans[0].noise[0].uneven is None
    assert scores(scene, "rof")[1] < 0.65


def test_spikes_in_a_volume_keep_their_height():
    ball = np.linalg.norm(np.indices((12, 32, 32)) - np.reshape([6, 16, 16], (3, 1, 1, 1)), axis=0) < 4
    on = np.arange(32) % 8 == 4
    clean = 6 + 30 * ball * (1 + 0.09 * on[:, None, None, None])
    result = td.denoise(np.random.default_rng(0).poisson(clean), "rof", temporal=True, volumetric=True).denoised
    trace = result[:, ball].mean(axis=1)
    assert trace[on].mean() - trace[~on].mean() > 0.8 * 2.7


@pytest.mark.parametrize(("resting", "ground"), [(30, 6), (2, 0.5), (0, 20)])
def test_pure_noise_gets_no_event(resting, ground):
    masks = simulate.cell_masks(radius=5)
    scene = simulate.active_cells(masks, np.zeros((64, len(masks))), resting, ground)
    result = td.denoise(scene.noisy, "rof", temporal=True)
    assert result.recipe.plans[0].events < 1
    assert np.abs(traces(result.denoised, masks)).max() < 2 * rms(traces(scene.noisy, masks))


def test_a_silent_cell_does_not_fire_with_the_one_that_it_overlaps():
    masks = simulate.cell_masks("pairs")
    fired = firing(masks, 48, 0.1) * (np.arange(len(masks)) % 2 == 0)
    result = td.denoise(simulate.active_cells(masks, 0.15 * fired, 30, 6).noisy, "rof", temporal=True).denoised
    own, beside = (traces(result, masks[first::2] & ~masks[1 - first :: 2])[fired[:, ::2] > 0] for first in (0, 1))
    assert beside.mean() < 0.15 * own.mean()


def test_a_preview_shows_the_events_of_the_result():
    scene = spiking(simulate.cell_masks(size=128))
    whole = td.denoise(scene.noisy, "rof", temporal=True)
    region = np.s_[20:23, 45:128, 59:128]
    preview = apply(scene.noisy, whole.recipe, region=region).denoised
    assert rms(preview - whole.denoised[region]) < 0.01 * rms(whole.residual)


MOVIE = np.random.default_rng(0).random((5, 2, 12, 14))
WHOLE = tuple(slice(0, length) for length in MOVIE.shape)


def read(regions, movie=MOVIE):
    return traces_of(movie, 0, regions, lambda _: None)


@pytest.mark.parametrize("wrap", [np.asarray, lambda movie: da.from_array(movie, 2)])
def test_a_label_follows_the_nearest_frame_in_which_it_is_drawn(wrap):
    labels = np.zeros(MOVIE.shape, np.uint32)
    labels[2, :, 1:3, 1:4], labels[0, 1, 5, 5], labels[3, 1, 7, 9] = 4_000_000_000, 2, 2
    found = read(labelled(wrap(labels), np.eye(4, 5), WHOLE, 0, lambda _: None), wrap(MOVIE))
    np.testing.assert_allclose(found[4_000_000_000], MOVIE[:, :, 1:3, 1:4].mean(axis=(1, 2, 3)))
    np.testing.assert_allclose(found[2], [*MOVIE[:2, 1, 5, 5], *MOVIE[2:, 1, 7, 9]])


def test_outlines_may_overlap_or_be_lines_and_holes_are_left_out():
    movie = MOVIE.copy()
    movie[1, 1, 2, 2], movie[2] = np.nan, np.nan
    square = np.array([(0, 1, y, x) for y, x in [(0.5, 0.5), (0.5, 4.5), (3.5, 4.5), (3.5, 0.5)]])
    line = np.array([(3, 1, 3, 2), (3, 1, 3, 40)])
    found = read(outlined([(square, True), (square + 50, True), (line, False)], movie.shape, (2, 3), 0), movie)
    assert list(found) == [1, 3]
    np.testing.assert_allclose(found[1][:2], np.nanmean(movie[:2, 1, 1:4, 1:5], axis=(1, 2)))
    np.testing.assert_allclose(found[3], movie[:, 1, 3, 2:].mean(axis=1))
