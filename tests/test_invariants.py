"""What always holds, for every method, and what bad input gets."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import ALL, add_noise, rms, shapes
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_texden as td

each_method = pytest.mark.parametrize("method", ALL)
few = settings(max_examples=5)
DTYPES = ["?", "u1", "i1", ">u2", "<i2", ">i4", "u8", "f2", ">f4", "f8"]


@each_method
@settings(max_examples=12)
@given(shape=st.lists(st.integers(1, 12), min_size=2, max_size=4), dtype=st.sampled_from(DTYPES))
def test_any_small_array_works_and_is_left_alone(method, shape, dtype):
    image = np.random.default_rng(0).integers(0, 2 if dtype == "?" else 100, shape).astype(dtype)
    image.flags.writeable = False
    result = td.denoise(image, method)
    for array in (result.denoised, result.residual, *result.maps.values()):
        assert (array.shape, array.dtype) == (image.shape, np.float32)
        assert np.isfinite(array).all()
    np.testing.assert_allclose(result.denoised + result.residual, image, atol=1e-4)


@each_method
@pytest.mark.parametrize("value", [0.0, -3.25, 6800.1, 1e-9])
def test_constants_stay_constant(method, value):
    stack = np.stack([np.full((40, 40), value), value + add_noise(shapes(40, 40)) * max(abs(value), 1e-9) / 99])
    np.testing.assert_array_equal(td.denoise(stack, method).denoised[0], np.float32(value))
    for noise in ("auto", "poisson", 2.0):
        np.testing.assert_array_equal(td.denoise(stack[0], method, noise=noise).denoised, np.float32(value))


@each_method
@few
@given(gain=st.sampled_from([1e-9, 0.2, 3.0, 1e12]), offset=st.sampled_from([0, -300, 3e4]))
def test_gain_and_offset_pass_through(method, gain, offset):
    image = add_noise(shapes())
    moved = td.denoise(gain * (image + offset), method).denoised.astype(float) / gain - offset
    assert rms(moved - td.denoise(image, method).denoised) < 0.03


@each_method
@few
@given(seed=st.integers(0, 99), noise=st.sampled_from(["gaussian", "poisson", "speckle"]))
def test_the_mean_is_kept(method, seed, noise):
    rng = np.random.default_rng(seed)
    image = {
        "gaussian": add_noise(shapes(), seed=seed),
        "poisson": rng.poisson(shapes() / 40),
        "speckle": shapes() * rng.gamma(4, 0.25, (64, 72)),
    }[noise]
    assert td.denoise(image, method, noise=noise).denoised.mean() == pytest.approx(image.mean(), rel=1e-4)


@each_method
def test_missing_pixels_come_back_as_nan_and_do_not_spread(method):
    clean = shapes(80, 80)
    image = np.stack([add_noise(clean), np.full(clean.shape, np.nan)])
    image[0, :9], image[0, 40, 40], image[0, 50, 7] = np.nan, np.inf, -np.inf
    result, known = td.denoise(image, method), np.isfinite(image)
    for array in (result.denoised, result.residual, *result.maps.values()):
        np.testing.assert_array_equal(np.isnan(array), ~known)
    assert rms(result.denoised[0, 9:11] - clean[9:11]) < 7


@each_method
def test_a_marker_for_missing_data_does_not_spoil_the_rest(method):
    image = add_noise(shapes()).astype(np.float32)
    recipe = td.denoise(image, method).recipe
    image[5, 5] = -3e38
    denoised = td.denoise(image, recipe=recipe).denoised
    assert denoised[5, 5] == image[5, 5]
    assert rms((denoised - shapes())[6:]) < 10


@each_method
def test_workers_do_not_change_the_result(method):
    stack = add_noise(np.stack([shapes()] * 4))
    one, three = (td.denoise(stack, method, workers=n) for n in (1, 3))
    assert one.recipe == three.recipe
    np.testing.assert_array_equal(one.denoised, three.denoised)


@each_method
def test_more_strength_is_smoother(method):
    image = add_noise(shapes())
    removed = [rms(td.denoise(image, method, strength=s).residual) for s in (0.1, 0.5, 1, 2, 4)]
    assert removed == sorted(set(removed))


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.ones((4, 4), complex), {}, "complex"),
        (np.ones((0, 4)), {}, "empty"),
        (np.ones(9), {}, "1D"),
        (np.array([["a", "b"]]), {}, "real numbers"),
        ([np.ones((4, 4)), np.ones((2, 2))], {}, "multiscale"),
        (np.full((4, 4), 1e300), {}, "float32"),
        (shapes() - 100, {"noise": "speckle"}, "positive"),
        (shapes() - 100, {"method": "mttv", "fidelity": "gamma"}, "positive"),
        (shapes(), {"method": "mttv", "fidelity": "gamma", "noise": 3}, "speckle"),
        (shapes(), {"method": "bm3d"}, "Unknown method"),
        (shapes(), {"method": "rof", "weight": -1}, "weight"),
        (shapes(), {"method": "rof", "wieght": 1}, "unknown parameter 'wieght'"),
        (shapes(), {"method": "grasmair", "theta": 1.5}, "theta"),
        (shapes(), {"method": "rof", "prior": shapes()}, "no prior"),
        (shapes(), {"method": "gilboa", "prior": np.ones((3, 3))}, "prior has shape"),
        (shapes(), {"strength": 0}, "strength"),
        (shapes(), {"strength": np.nan}, "strength"),
        (shapes(), {"noise": -1}, "noise"),
        (shapes(), {"noise": "pink"}, "Unknown noise"),
        (shapes(), {"noise": [1, 2]}, "2 models"),
        (shapes(), {"preset": "paper"}, "no paper"),
        (shapes(), {"axes": "ZYX"}, "names 3 axes"),
        (shapes(), {"axes": "QX"}, "unknown letter"),
        (shapes(), {"workers": 0}, "workers"),
        (shapes(), {"volumetric": True}, "Z axis"),
        (np.ones((3, 4, 5)), {"volumetric": True, "axes": "IYX"}, "Z axis"),
        (np.ones((3, 4, 5)), {"volumetric": True, "method": "li"}, "2D method"),
        (np.ones((3, 4, 5)), {"volumetric": True, "spacing": (0, 1, 1)}, "spacing"),
    ],
)
def test_bad_input_names_the_cause(image, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        td.denoise(image, **options)


def test_colour_without_axes_warns():
    with pytest.warns(UserWarning, match="YXS"):
        td.denoise(np.zeros((32, 32, 3)), "gaussian")


def test_the_core_imports_no_gui_and_the_package_nothing_heavy():
    code = (
        "import sys, napari_texden as td, napari_texden.cli; assert 'numpy' not in sys.modules;"
        "[getattr(td, name) for name in td.__all__]; assert not {'napari', 'qtpy'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
