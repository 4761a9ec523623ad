"""Single tomograms, faint particles, and movies that drift."""

import functools
import warnings

import dask.array as da
import numpy as np
import pytest
from scipy import fft, ndimage

import napari_texden as td
from benchmarks.reconstructions import Pipeline, crowded, cytoplasm, foam
from benchmarks.tomograms import rods, side_views
from napari_texden.noise.tomogram import recognise

X_RAYS = {"tilt": 90, "step": 2, "first_zero": 0, "cutoff": 0.6, "order": (1, 0, 2)}


@functools.cache
def made(specimen=cytoplasm, shape=(32, 64, 64), **settings):
    rng = np.random.default_rng(0)
    return Pipeline(**settings).halves(specimen(rng, shape), rng)


def codes(result):
    return [note.code for note in result.notes]


def coarse_power(volume):
    """The noise that matters most: at the scale of the specimen, which hides it."""
    return np.var(ndimage.gaussian_filter(volume, 1.2) - ndimage.gaussian_filter(volume, 3))


@pytest.mark.parametrize(
    ("settings", "axis", "lean", "wedge"),
    [
        ({}, "Y", 0, True),
        ({"order": (0, 2, 1)}, "X", 0, True),
        ({"order": (1, 0, 2), "tilt": 70}, "Z", 0, True),
        ({"turn": 6}, "Y", 6, True),
        ({"plateau": 0.05, "detector": 0.6}, "Y", 0, True),
        ({"exposure": 100}, "Y", 0, True),
        ({"specimen": crowded, "snr": 2}, "Y", 0, True),
        ({"specimen": foam, "shape": (64, 48, 64), "snr": 3, **X_RAYS}, "Z", 0, False),
    ],
)
def test_the_tilt_axis_and_the_hidden_noise_are_read(settings, axis, lean, wedge):
    halves = made(**settings)
    found = recognise(halves.whole[None])
    assert (found.tomogram.axis, found.tomogram.wedge) == (axis, wedge)
    assert found.tomogram.lean == pytest.approx(lean, abs=1)
    noise = coarse_power(halves.whole - halves.clean)
    assert coarse_power(halves.whole) > 1.2 * noise
    assert coarse_power(found.noise[0]) / noise == pytest.approx(1, abs=0.35)


def other_volumes():
    rng = np.random.default_rng(1)
    white, scene = rng.standard_normal((2, 32, 64, 64))
    kz, ky, kx = np.ix_(*map(fft.fftfreq, white.shape))
    yield "white", white
    yield "interpolated along Z", ndimage.gaussian_filter(white, (1.5, 0, 0))
    yield "smeared along the scan", ndimage.gaussian_filter(white, (0, 0, 1.2))
    yield "serial sections", 0.1 * white + ndimage.gaussian_filter(scene, (0, 1.5, 1.5))
    yield "sharpened", white - 0.8 * ndimage.gaussian_filter(white, 1)
    yield "deskewed", white + np.roll(white, (1, 1), (0, 2))
    yield "a missing cone", fft.ifftn(fft.fftn(white) * (0.05 + (np.abs(kz) < np.hypot(ky, kx)))).real
    yield "fibres", 0.3 * white + 5 * ndimage.gaussian_filter(scene, (1, 12, 1))
    yield "a lattice", white + 3 * np.cos(0.9 * np.arange(64))[:, None] * np.cos(1.3 * np.arange(64))


@pytest.mark.parametrize("name", dict(other_volumes()))
def test_other_volumes_are_no_tomograms(name):
    assert recognise(dict(other_volumes())[name][None]) is None


@pytest.mark.parametrize("specimen", [cytoplasm, crowded])
def test_the_specimen_of_a_noiseless_tomogram_is_not_read_as_noise(specimen):
    found = recognise(made(specimen).clean[None])
    assert found is None or found.noise is None


def test_one_tomogram_does_as_well_as_its_halves():
    halves = made(snr=0.08)
    alone, twins = td.denoise(halves.whole, volumetric=True), td.denoise(halves.even, twin=halves.odd, volumetric=True)
    errors = [np.mean((u - halves.clean) ** 2) for u in (alone.denoised, twins.denoised)]
    blurred = min(np.mean((ndimage.gaussian_filter(halves.whole, w) - halves.clean) ** 2) for w in (1, 1.4, 2))
    assert errors[0] < 1.12 * errors[1]
    assert errors[0] < 0.6 * blurred
    assert "along Y" in alone.notes[codes(alone).index("tomogram")]
    assert "tomogram_in_slices" not in codes(alone)
    assert td.Recipe.from_json(alone.recipe.to_json()) == alone.recipe


@pytest.mark.parametrize("options", [{}, {"bin": 2}, {"noise": 3.0}, {"axes": "IYX", "lazy": True}])
def test_slices_of_a_tomogram_get_no_repairs_and_are_told_of_volumetric(options):
    volume, options = made(shape=(32, 128, 128)).whole.copy(), {"axes": "ZYX", **options}
    volume[::8, 20::40, 20::40] += 12 * volume.std()
    result = td.denoise(da.from_array(volume) if options.pop("lazy", 0) else volume, "gaussian", **options)
    assert "volumetric=True" in result.notes[codes(result).index("tomogram_in_slices")]
    assert "pixels_replaced" not in codes(result)
    assert "pixels_replaced" in codes(td.denoise(volume[:9], "gaussian", axes="TYX"))


def test_padding_and_holes_do_not_lower_the_noise():
    halves = made(shape=(32, 128, 128))
    volume = halves.whole.copy()
    volume[:, :, :24], volume[10:14, 70:90, 70:90] = 0, np.nan
    model = td.denoise(volume, "rof", volumetric=True).recipe.plans[0].noise[0]
    assert model.tomogram.axis == "Y"
    assert model.sigma == pytest.approx(np.std(halves.whole - halves.clean), rel=0.1)


def test_a_deconvolved_tomogram_brings_a_warning():
    volume = made().whole
    radius = np.sqrt(sum(k**2 for k in np.ix_(*map(fft.fftfreq, volume.shape))))
    filtered = fft.ifftn(fft.fftn(volume) * np.abs(np.sin(np.pi * (radius / 0.38) ** 2 + 0.1))).real
    with pytest.warns(UserWarning, match="twin="):
        assert "tomogram_filtered" in codes(td.denoise(filtered, "rof", volumetric=True))


@pytest.mark.parametrize("name", ["hiv_vlp", "13pf_MT"])
def test_real_tomograms_are_recognised(data_dir, name):
    model = td.estimate_noise(td.read(data_dir / f"cryoem/tomogram/{name}.tif").data, axes="ZYX")
    assert (model.tomogram.axis, model.defects) == ("Y", None)


@pytest.mark.parametrize("sign", [1, -1])
def test_faint_particles_keep_their_side_views(sign):
    noisy, clean, places = rods(np.random.default_rng(0), 2.0)
    noisy, clean = sign * noisy, sign * clean
    result = td.denoise(noisy)
    assert "faint_particles" in codes(result)
    assert 0.6 < side_views(result.denoised, clean, places) < 1.6
    assert np.var(result.denoised - clean) < min(np.var(ndimage.gaussian_filter(noisy, w) - clean) for w in (2, 3, 4))


@pytest.mark.parametrize(("far", "axes"), [(0, "TYX"), (9, "TYX"), (9, "YXT")])
def test_halves_warn_of_frames_that_drift(far, axes):
    rng = np.random.default_rng(0)
    scene, gain = 2 + 2 * ndimage.gaussian_filter(rng.normal(size=(160, 180)), 2), rng.normal(1, 0.02, (128, 160))
    frames = [rng.poisson(gain * ndimage.shift(scene, (-far * t, 0))[:128, :160]) for t in np.linspace(0, 1, 18)]
    with warnings.catch_warnings(action="ignore"):
        result = td.denoise(np.stack(frames, axes.index("T")), "gaussian", axes=axes, halves=True)
    said = [note for note in result.notes if note.code == "frames_drift"]
    assert [note.doubt and "6 pixels" in note for note in said] == [True] * bool(far)
