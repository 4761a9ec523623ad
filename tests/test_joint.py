"""Channels that are denoised together keep their ratio, and lend each other nothing."""

import dask.array as da
import numpy as np
import pytest
from helpers import rms
from scipy import ndimage
from skimage import data

import napari_texden as td
from napari_texden.pipeline.api import apply

SIDE = 192


def puncta(seed, width=1.3):
    """Two sets of puncta with peaks of 1, which alternate on a jittered grid."""
    rng = np.random.default_rng(seed)
    places = np.mgrid[8:SIDE:12, 8:SIDE:12].reshape(2, -1)
    places += rng.integers(-2, 3, places.shape)
    points = np.zeros((2, SIDE, SIDE))
    points[rng.integers(0, 2, places.shape[1]), *places] = 2 * np.pi * width**2
    return ndimage.gaussian_filter(points, (0, width, width))


def ratio_of(result, where, true):
    bright, dim = result[..., where].reshape(2, -1).mean(axis=1)
    return dim / bright / true


@pytest.mark.parametrize(("method", "bright", "dim", "width"), [("auto", 60, 6, 1.3), ("rof", 200, 5, 1.8)])
def test_the_ratio_on_puncta_holds(method, bright, dim, width):
    spots = puncta(0, width).sum(axis=0)
    raw = np.random.default_rng(1).poisson(np.multiply.outer([bright, dim], 1 + spots))
    apart, joint = (td.denoise(raw, method, axes="CYX", joint=joint).denoised for joint in (False, True))
    assert ratio_of(apart, spots > 0.6, dim / bright) < 0.93
    assert ratio_of(joint, spots > 0.6, dim / bright) == pytest.approx(1, abs=0.045)
    assert rms(joint[1] - dim * (1 + spots)) < 1.15 * rms(apart[1] - dim * (1 + spots))


@pytest.mark.parametrize("shared", [0, 1])
@pytest.mark.parametrize(("first", "second"), [(60, 6), (1000, 20), (20, 20)])
def test_nothing_leaks_into_a_channel_that_lacks_the_puncta(first, second, shared):
    own, common = puncta(2)
    truth = np.stack([first * (1 + own + common), second * (1 + shared * common)])
    result = td.denoise(np.random.default_rng(3).poisson(truth), axes="CYX", joint=True).denoised
    ghosts = (result[1] - truth[1])[own > 0.9] / second  # As a share of a real punctum.
    assert abs(ghosts.mean()) < 0.06
    assert ghosts.std() < 0.2


@pytest.mark.parametrize(("first", "second"), [(30, 30), (300, 10), (2000, 2000)])
def test_nothing_leaks_through_a_texture_that_the_channels_share(first, second):
    texture, own = data.grass()[:SIDE, :SIDE] / 128, puncta(7)[0]
    raw = np.random.default_rng(8).poisson([first * (texture + own), second * texture])
    result = td.denoise(raw, axes="CYX", joint=True)
    (plan,) = result.recipe.plans
    assert not (plan.numbers["mix_colours"] or plan.noise[0].shared)
    assert abs(np.mean((result.denoised[1] - raw[1])[own > 0.5])) < 0.04 * second


def test_a_movie_keeps_its_ratio_too():
    spots = puncta(4).sum(axis=0)[:96, :96]
    raw = np.random.default_rng(5).poisson(np.multiply.outer([20, 1.5], [1 + spots] * 6))
    result = td.denoise(raw, "rof", axes="CTYX", temporal=True, joint=True).denoised
    assert ratio_of(result, spots > 0.6, 1.5 / 20) == pytest.approx(1, abs=0.06)


def test_a_preview_a_lazy_run_and_a_replay_equal_the_run():
    raw = np.random.default_rng(6).poisson(np.multiply.outer(1 + puncta(6).sum(axis=0), [60, 6, 20]))
    result = td.denoise(raw, "rof", axes="YXC", joint=True)
    recipe = td.Recipe.from_json(result.recipe.to_json())
    np.testing.assert_array_equal(td.denoise(da.from_array(raw, 70), recipe=recipe).denoised, result.denoised)
    region = np.s_[80:120, 70:110, :]
    assert rms(apply(raw, recipe, region=region).denoised - result.denoised[region]) < 0.02 * rms(result.residual)


def test_an_image_without_named_channels_is_refused():
    with pytest.raises(ValueError, match=r"joint needs channels.*'IYX'"):
        td.denoise(puncta(0), joint=True)
