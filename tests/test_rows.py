"""The odd rows of a bidirectional scan."""

import dask.array as da
import numpy as np
import pytest
from helpers import rms
from scipy import ndimage

import napari_texden as td
from napari_texden.pipeline.inputs import prepare
from napari_texden.pipeline.options import Options
from napari_texden.pipeline.steps import rows

Y, X = np.mgrid[:160, :160]
SCENE = 3 + 150 * ndimage.gaussian_filter(1.0 * (np.random.default_rng(0).random(X.shape) < 0.02), 1.2)


def scan(offset, seed=1):
    light = SCENE.copy()
    light[1::2] = ndimage.shift(SCENE[1::2], (0, offset), order=5, mode="mirror")
    return np.random.default_rng(seed).poisson(light).astype(np.uint16)


def codes(result):
    return [note.code for note in result.notes]


@pytest.mark.parametrize("offset", [3, -1, 0.6, -2.5, 9.3])
def test_the_offset_is_found_and_undone(offset):
    result = td.denoise(scan(offset), "rof", bidirectional=True)
    assert result.recipe.steps[0].offset == pytest.approx(offset, abs=0.12)
    in_line = td.denoise(scan(0), "rof").denoised
    assert rms((result.denoised - SCENE)[:, 12:-12]) < 1.08 * rms((in_line - SCENE)[:, 12:-12])
    assert "rows_aligned" in codes(result)


def test_a_whole_offset_moves_the_counts_as_they_are_and_the_even_rows_stay():
    raw = scan(3)
    result = td.denoise(raw, "gaussian", bidirectional=True)
    aligned = result.denoised + result.residual
    np.testing.assert_allclose(aligned[::2], raw[::2], atol=1e-4)
    np.testing.assert_allclose(aligned[1::2, :-3], raw[1::2, 3:], atol=1e-4)


def test_rows_are_counted_from_the_top_of_the_slice_and_not_of_the_sample(monkeypatch):
    monkeypatch.setattr(rows, "GLANCED_SIDE", 126)  # The sample then begins on row 17.
    assert td.denoise(scan(2), "gaussian", bidirectional=True).recipe.steps[0].offset == 2


def test_a_run_that_sees_an_offset_names_the_switch():
    with pytest.warns(UserWarning, match="2 pixels to the left.*pass bidirectional=True"):
        assert "rows_offset" in codes(td.denoise(np.roll(scan(2), 1, axis=0), "gaussian"))


def test_rows_that_are_in_line_are_left_alone():
    result = td.denoise(scan(0), "rof", bidirectional=True)
    np.testing.assert_array_equal(result.denoised, td.denoise(scan(0), "rof").denoised)
    assert "rows_in_line" in codes(result)


@pytest.mark.parametrize("kind", ["grating", "bars", "lattice", "fibres"])
def test_slanted_and_periodic_specimens_raise_no_alarm(kind):
    rng = np.random.default_rng(2)
    fibres = 10 * ndimage.gaussian_filter(rng.normal(size=(500, 500)), (0.7, 20))
    for angle in np.linspace(0, np.pi, 12, endpoint=False):
        along = X * np.cos(angle) + Y * np.sin(angle)
        across = Y * np.cos(angle) - X * np.sin(angle)
        first, second = np.cos(np.array([along, across]) * 2 * np.pi / rng.uniform(2.1, 8))
        scene = {
            "grating": first,
            "bars": first > 0,
            "lattice": np.exp(2 * (first + second) - 4),
            "fibres": ndimage.map_coordinates(fibres, [across + 250, along + 250], order=1),
        }[kind]
        image = rng.normal(scene, 0.1)
        assert prepare(image, Options()).steps[0].step != "rows"


def test_a_chance_pair_of_lone_photons_is_no_offset():
    dark = np.zeros((128, 128))
    dark[[40, 41, 90], [60, 71, 20]] = 1
    assert prepare(dark, Options(bidirectional=True)).steps[0].offset == 0


def test_lazy_stacks_twins_holes_and_a_replay_go_the_same_way():
    stack, twin = (np.stack([scan(1.5, seed + n).T for n in range(2)]).astype(float) for seed in (0, 5))
    stack[0, 40, 51] = np.nan
    result = td.denoise(stack, "gaussian", axes="TXY", twin=twin, bidirectional=True)
    assert result.recipe.steps[1].offset == pytest.approx(1.5, abs=0.1)
    assert np.isnan(result.denoised).sum() == 1
    lazy = td.denoise(da.from_array(stack, 51), recipe=td.Recipe.from_json(result.recipe.to_json()), twin=twin)
    np.testing.assert_array_equal(lazy.denoised, result.denoised)
    in_line = td.denoise(scan(0), "gaussian", twin=scan(0, 2)).recipe.plans[0].noise[0]
    assert result.recipe.plans[0].noise[0].sigma == pytest.approx(in_line.sigma, rel=0.1)


@pytest.mark.parametrize("shape", [(1, 40), (3, 3), (40, 40)])
def test_a_tiny_or_constant_image_has_no_offset(shape):
    assert (td.denoise(np.full(shape, 7), bidirectional=True).denoised == 7).all()
