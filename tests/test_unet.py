"""The package's own convolutions, the choice of device, and the planning that is saved."""

import numpy as np
import pytest
from helpers import add_noise, rms
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import napari_texden as td
from napari_texden import simulate
from napari_texden.methods.auto import planning
from napari_texden.numerics import layers, networks, unet
from napari_texden.pipeline.planning.trial import SampleTrial


@given(st.integers(1, 3), st.integers(1, 30), st.integers(1, 30), st.sampled_from([16, 48]), st.integers(1, 33))
def test_minimal_filtering_is_the_direct_convolution(images, height, width, inputs, outputs):
    rng = np.random.default_rng(0)
    x = layers.maps(images, height, width, inputs)
    x[...], kernels, bias = (rng.normal(size=shape) for shape in (x.shape, (outputs, inputs, 3, 3), outputs))
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(x, [(0, 0), (1, 1), (1, 1), (0, 0)]), (3, 3), (1, 2))
    expected = np.einsum("nyxiab,oiab->nyxo", windows, kernels) + bias
    found = layers.convolve_3x3(x, layers.Layer.for_3x3(kernels, bias))
    np.testing.assert_allclose(found[..., :outputs], expected, atol=1e-3)


@pytest.mark.parametrize(("name", "maps"), [("denoiser-1", 1), ("blind-1", 5)])
@pytest.mark.parametrize(("shape", "contrast"), [((1, 8, 8), 1), ((3, 40, 56), 1), ((1, 64, 104), 100)])
def test_the_networks_give_what_onnxruntime_gives(name, maps, shape, contrast):
    given = np.random.default_rng(0).normal(size=(shape[0], maps, *shape[1:])).astype(np.float32)
    given[:, 0, :, shape[2] // 2 :] *= contrast
    np.testing.assert_allclose(unet.run(name, given), networks.run(name, given), atol=1e-4 * contrast, rtol=1e-3)


def test_a_device_is_used_only_when_asked_for(monkeypatch):
    image, runtime, asked = add_noise(np.zeros((32, 32)), 1), networks._runtime(), []
    plain, session = td.denoise(image, "network"), runtime.InferenceSession
    offered = ["AzureExecutionProvider", "CUDAExecutionProvider", "CPUExecutionProvider"]
    monkeypatch.setattr(runtime, "get_available_providers", lambda: offered)

    def on_the_processor(model, options, providers):
        asked.append(providers)
        return session(model, options, providers=providers[-1:])

    monkeypatch.setattr(runtime, "InferenceSession", on_the_processor)
    for device in ("", "cpu", "CUDA", "auto"):
        monkeypatch.setenv("TEXDEN_DEVICE", device)
        assert rms(td.denoise(image, recipe=plain.recipe).denoised - plain.denoised) < 1e-4
    assert [providers for providers in asked if len(providers) > 1] == [offered[1:]] * 2
    monkeypatch.setenv("TEXDEN_DEVICE", "coreml")
    with pytest.raises(ValueError, match="one of: cpu, auto, cuda"):
        td.denoise(image, "network")


def test_fast_runs_the_network_once(monkeypatch):
    scene, pixels, run = simulate.micrograph(0.3, 384), [], unet.run
    balanced = td.denoise(scene.noisy)
    monkeypatch.setattr(unet, "run", lambda name, given: pixels.append(given.size) or run(name, given))
    fast = td.denoise(scene.noisy, quality="fast")
    assert sum(pixels) < 1.5 * scene.noisy.size  # The rest is the halo and a small sample.
    assert rms(fast.denoised - scene.clean) < 1.1 * rms(balanced.denoised - scene.clean)


def test_fast_keeps_a_faint_lattice():
    y, x = np.indices((256, 256))
    clean = 0.2 * (np.cos(0.8 * x + 0.1 * y) + np.cos(0.75 * y - 0.2 * x))
    result = td.denoise(add_noise(clean, 1), quality="fast")
    assert rms(result.denoised - clean) < 0.5 * rms(clean)


@pytest.mark.parametrize("kind", ["correlated", "photons"])
def test_reusing_the_trials_does_not_change_the_plan(monkeypatch, kind):
    clean, rng = simulate.cells((1, 256, 256)).clean[0], np.random.default_rng(0)
    grain = ndimage.gaussian_filter(rng.normal(size=clean.shape), 0.8) * clean.std()
    image = clean + grain if kind == "correlated" else rng.poisson(2 * clean / clean.max())
    reused = td.denoise(image, grain="noise" if kind == "correlated" else "auto").recipe
    monkeypatch.setattr(SampleTrial, "keep", lambda *_: None)
    assert td.denoise(image, grain=reused.grain).recipe == reused
    assert reused.plans[0].grain_left is not None or reused.plans[0].noise[0].sparse


@pytest.mark.parametrize("woven", [False, True])
def test_trials_are_skipped_among_rare_photons_unless_a_texture_is_left(monkeypatch, woven):
    y, x = np.indices((256, 256))
    cells = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=y.shape), 3) > 0.03
    light = 0.3 + 4 * ndimage.gaussian_filter(1.0 * cells, 0.8) * (1 + 0.4 * woven * np.cos(1.5 * x + 0.002 * y**2))
    tried, shares = [], planning._shares
    monkeypatch.setattr(planning, "_shares", lambda *given: tried.append(1) or shares(*given))
    (plan,) = td.denoise(np.random.default_rng(1).poisson(light)).recipe.plans
    assert plan.noise[0].sparse
    assert bool(tried) == woven
