"""Each method does what its paper says."""

import numpy as np
import pytest
from helpers import ALL, PAPERS, add_noise, psnr, rms, shapes
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import napari_texden as td
from napari_texden import simulate
from napari_texden.analysis.metrics import snr


def inside(mask):
    return ndimage.binary_erosion(mask, iterations=8, border_value=1)


@pytest.mark.parametrize("method", ALL)
def test_defaults_beat_the_noise_and_are_near_their_best_strength(method):
    clean = data.camera()[60:260, 160:360].astype(float)
    noisy = add_noise(clean, 25)
    recipe = td.denoise(noisy, method).recipe
    scores = {s: psnr(td.denoise(noisy, recipe=recipe, strength=s).denoised, clean) for s in (0.7, 0.85, 1, 1.2, 1.5)}
    assert scores[1] > psnr(noisy, clean) + 5
    assert scores[1] > max(scores.values()) - 0.3


@pytest.mark.parametrize("method", ["auto", *PAPERS])
def test_a_clean_image_is_left_nearly_alone(method):
    clean = data.camera()[:256, 128:384]
    assert psnr(td.denoise(clean, method).denoised, clean) > 45


@pytest.mark.parametrize("weight", [3.0, 15.0, 50.0])
def test_rof_agrees_with_converged_scikit_image(weight):
    noisy = add_noise(shapes(32, 37))
    expected = denoise_tv_chambolle(noisy, weight, eps=0, max_num_iter=20000)
    assert rms(td.denoise(noisy, "rof", weight=weight).denoised - expected) < 0.1


def test_rof_paper_preset_removes_the_noise_power():
    noisy = add_noise(data.camera()[:256, 128:384], 20)
    assert td.denoise(noisy, "rof", noise=20, preset="paper").residual.std() == pytest.approx(20, rel=0.015)


def test_gilboa_eases_off_on_texture():
    scene = simulate.mosaic()
    result, texture, flat = td.denoise(scene.noisy, "gilboa"), inside(scene.mask), inside(~scene.mask)
    assert result.maps["lambda"][texture].mean() > 1.5 * result.maps["lambda"][flat].mean()
    assert result.maps["S"][texture].mean() < 0.6 * result.maps["S"][flat].mean()
    assert psnr(result.denoised, scene.clean) > psnr(td.denoise(scene.noisy, "rof").denoised, scene.clean) + 0.3


@pytest.mark.parametrize("kind", [np.uint8, float])
def test_gilboa_protects_what_the_prior_marks(kind):
    noisy, prior = add_noise(np.stack([shapes()] * 2)), np.zeros((64, 72), kind)
    prior[:, :30] = 1
    result = td.denoise(noisy, "gilboa", prior=prior)
    assert rms(result.residual[..., :28]) < 1 < 10 < rms(result.residual[..., 34:])
    with pytest.raises(ValueError, match="prior"):
        td.denoise(noisy, recipe=result.recipe)


def test_cartoon_pyramid_adds_up_and_finds_the_clean_scale():
    clean = 100.0 * (shapes() > 150)
    noisy = add_noise(clean, 10)
    pyramid = td.cartoon_pyramid(noisy)
    np.testing.assert_allclose(pyramid.residues.sum(0) + pyramid.cartoons[-1], noisy, atol=1e-3)
    np.testing.assert_allclose(pyramid.residues.mean(axis=(1, 2)), 0, atol=1e-3)
    assert pyramid.nonsmooth[0] > 0.9 > 0.2 > pyramid.nonsmooth[pyramid.representative]
    assert rms(pyramid.cartoons[pyramid.representative] - clean) < 3
    with pytest.raises(ValueError, match="increasing"):
        td.cartoon_pyramid(noisy, [3, 2])


@pytest.mark.parametrize("channels", [3, 6])
@pytest.mark.parametrize("sigma", [10, 20])
def test_li_detects_texture(sigma, channels):
    scene = simulate.mosaic(sigma)
    g = td.denoise(scene.noisy, "li", channels=channels).maps["g"]
    assert g[inside(~scene.mask)].mean() > 0.8
    assert g[inside(scene.mask)].mean() < 0.3


@pytest.mark.parametrize("noise", [40, "auto"])
def test_grasmair_follows_growing_noise(noise):
    scene = simulate.uneven_shapes()
    result = td.denoise(scene.noisy, "grasmair", noise=noise)
    alphas = [result.maps["alpha"][i : i + 64, i : i + 64].mean() for i in range(0, 256, 64)]
    assert alphas == sorted(alphas)
    assert alphas[-1] > 3 * alphas[0]
    best = max(psnr(td.denoise(scene.noisy, "rof", weight=w).denoised, scene.clean) for w in (50, 70, 90, 120))
    assert psnr(result.denoised, scene.clean) > best + 0.5


def test_grasmair_anisotropy_keeps_a_ridge_higher():
    clean = np.full((64, 64), 50.0)
    clean[30:32] = 150
    results = [td.denoise(add_noise(clean, 20), "grasmair", theta=0.7, enhance=e) for e in (False, True)]
    assert results[1].denoised[30:32].mean() > results[0].denoised[30:32].mean() + 1
    assert results[1].maps["anisotropy"][30:32].mean() > 1.5 * results[1].maps["anisotropy"][:20].mean()


def test_casaca_holds_oscillations():
    scene = simulate.mosaic(30)
    result, weave = td.denoise(scene.noisy, "casaca"), np.s_[8:120, 8:120]
    rival = td.denoise(scene.noisy, "gilboa").denoised
    assert psnr(result.denoised[weave], scene.clean[weave]) > psnr(rival[weave], scene.clean[weave]) + 1.5
    assert result.maps["h"][weave].mean() < 0.2 < 0.7 < result.maps["h"][inside(~scene.mask)].mean()
    assert rms(result.maps["shrinkage"] - scene.clean) < 20


@given(
    st.integers(0, 99),
    st.sampled_from([{}, {"dynamic": False}, {"exponent": 1.0}, {"time": 500.0}, {"mu": 2.0}]),
)
def test_mttv_obeys_the_maximum_principle(seed, parameters):
    image = np.random.default_rng(seed).integers(0, 2, (24, 30)) * shapes(24, 30)
    result = td.denoise(image, "mttv", noise=10, **parameters)
    assert image.min() - 1e-3 <= result.denoised.min() <= result.denoised.max() <= image.max() + 1e-3
    assert 1 <= result.maps["p"].min() <= result.maps["p"].max() <= 2


def test_mttv_with_exponent_two_is_the_heat_equation():
    noisy = add_noise(shapes())
    result = td.denoise(noisy, "mttv", exponent=2, time=4.5, steps=200)
    assert rms(result.denoised - ndimage.gaussian_filter(noisy, 3)) < 0.3


def test_mttv_exponent_falls_at_edges():
    clean = 100.0 * (np.indices((64, 64))[1] >= 32)
    result = td.denoise(add_noise(clean), "mttv")
    assert result.maps["p"][:, 31:33].mean() < 1.2 < 1.8 < result.maps["p"][:, :16].mean()
    assert set(np.unique(result.maps["scale"])) <= {1, 2, 3, 4}


def test_mttv_then_otsu_finds_the_spiral():
    scene = simulate.spiral(150)
    assert td.dice(td.segment(td.denoise(scene.noisy, "mttv").denoised).mask, scene.mask) >= 0.95


def test_mttv_for_speckle_beats_the_gaussian_model():
    scene = simulate.speckle()
    even = {"noise": rms(scene.noisy - scene.clean)}
    gamma, plain = (td.denoise(scene.noisy, "mttv", **o).denoised for o in ({"fidelity": "gamma"}, even))
    assert psnr(gamma, scene.clean) > psnr(plain, scene.clean) + 0.5


def test_coupled_colours_beat_separate_ones():
    clean = data.astronaut()[:192, 128:320].astype(float)
    noisy = add_noise(clean, 30)
    coupled, apart = (td.denoise(noisy, "mttv", axes="YXS", coupled=c).denoised for c in (None, False))
    assert psnr(coupled, clean) > psnr(apart, clean)
    mixed, each = (td.denoise(noisy, axes=axes).denoised for axes in ("YXS", "YXC"))
    assert psnr(mixed, clean) > psnr(each, clean) + 1


@pytest.mark.parametrize("method", PAPERS)
def test_the_step_difference_energy_falls(method):
    noisy = add_noise(shapes())
    nsde = td.convergence(noisy, td.denoise(noisy, method).recipe)
    assert len(nsde) >= 8
    assert 0 < nsde[-1] < nsde.max() / 3


@pytest.mark.parametrize("snr_", [0.05, 0.1])
@pytest.mark.parametrize("quality", ["best", "fast"])
def test_auto_beats_the_best_blur_at_cryo_em_noise(snr_, quality):
    scene = simulate.micrograph(snr_, 320)
    result = td.denoise(scene.noisy, quality=quality)
    blurs = [rms(ndimage.gaussian_filter(scene.noisy, width) - scene.clean) for width in (1.4, 2, 3, 4)]
    assert rms(result.denoised - scene.clean) < 0.95 * min(blurs)
    assert result.maps["detail"][scene.mask].mean() > 2 * result.maps["detail"][~scene.mask].mean()


@pytest.mark.parametrize(
    ("method", "name", "sigma", "printed", "slack"),
    [
        ("rof", "01_cameraman", 10, 19.2, 0.4),
        ("gilboa", "01_cameraman", 10, 20.8, 0.4),
        ("rof", "09_barbara", 20, 12.6, 0.4),
        ("gilboa", "09_barbara", 20, 14.2, 0.4),
        ("li", "01_cameraman", 10, 20.6, 0.5),
        ("grasmair", "01_cameraman", 20, 14.73, 0.5),
        ("grasmair", "01_cameraman", 50, 11.54, 0.5),
    ],
)
def test_paper_presets_reach_the_printed_figures(data_dir, method, name, sigma, printed, slack):
    clean = td.read(data_dir / f"classic/set12/{name}.png").data.astype(float)
    assert (
        snr(td.denoise(add_noise(clean, sigma), method, noise=sigma, preset="paper").denoised, clean) > printed - slack
    )


@pytest.mark.parametrize("name", ["Confocal_MICE_1", "WideField_BPAE_B_1"])
def test_auto_beats_the_best_blur_on_real_frames(data_dir, name):
    noisy, clean = (td.read(data_dir / f"fluor/fmd/{kind}/{name}.png").data.astype(float) for kind in ("noisy", "gt"))
    best = max(psnr(ndimage.gaussian_filter(noisy, width), clean) for width in (0.7, 1, 1.4, 2, 3, 4))
    assert psnr(td.denoise(noisy).denoised, clean) > best + 0.3


def test_grasmair_iterates_enough_for_wide_flat_regions(monkeypatch):
    shapes = simulate.uneven_shapes()
    result = td.denoise(shapes.noisy, "grasmair")
    monkeypatch.setattr("napari_texden.methods.grasmair._effort", lambda context: (16, 32, 0.5))
    patient = td.denoise(shapes.noisy, recipe=result.recipe).denoised
    assert np.std(result.denoised - shapes.clean) < 1.005 * np.std(patient - shapes.clean)
