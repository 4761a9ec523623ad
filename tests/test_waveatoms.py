import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

import napari_texden as td
from napari_texden.numerics.waveatoms import Rule, WaveAtoms


def analysed(atoms, image):
    """Half of the coefficients are left out, being conjugates. The others are given their energy."""
    spectrum = atoms.spectrum(image)
    bands = [band.analyse(spectrum) for band in atoms._bands]
    return [band * np.sqrt([1, *[2] * (band.shape[-1] - 2), 1]) for band in bands]


@given(
    st.tuples(st.integers(1, 6), st.integers(1, 75), st.integers(1, 75)),
    st.sampled_from([2, 4, 8]),
    st.integers(1, 3),
    st.sampled_from([0, 2]),
)
def test_reconstruction_and_energy_are_exact(shape, spacing, rings, spacing_z):
    image = np.random.default_rng(0).standard_normal(shape)
    atoms = WaveAtoms(shape, spacing, rings, spacing_z)
    coefficients = analysed(atoms, image)
    np.testing.assert_allclose(atoms.image(atoms.shrink(atoms.spectrum(image), Rule.HARD, 0.0)), image, atol=1e-5)
    assert sum(np.sum(np.abs(band) ** 2) for band in coefficients) == pytest.approx(np.sum(image**2), rel=1e-5)


def atom_of(atoms, size, frequency):
    """The wavelength and the diameter of the atom that best matches a wave packet."""
    y, x = np.indices((size, size)) - size / 2
    bands = analysed(atoms, (np.cos(2 * np.pi * frequency * x) * np.exp(-(x * x + y * y) / 2e4))[None])
    n = np.argmax([np.abs(band).max() for band in bands])
    single, spectrum = np.zeros(bands[n].shape, np.complex64), np.zeros((1, size, size), np.float32)
    single.flat[np.abs(bands[n]).argmax()] = 1
    atoms._bands[n].synthesise(single, spectrum)
    atom = atoms.image(spectrum)[0]
    profile = (atom**2).sum(axis=1) / (atom**2).sum()
    centre = profile @ np.arange(size)
    power, cycles = (np.abs(np.fft.rfft(atom, axis=1)) ** 2).sum(axis=0), np.fft.rfftfreq(size)
    return power.sum() / (power @ cycles), np.sqrt(profile @ (np.arange(size) - centre) ** 2)


def test_wavelength_goes_as_the_square_of_the_diameter():
    atoms = WaveAtoms((1, 512, 512), spacing=16, rings=3)
    wavelengths, diameters = np.log([atom_of(atoms, 512, f) for f in (1 / 4, 1 / 16, 1 / 64)]).T
    assert np.polyfit(diameters, wavelengths, 1)[0] == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize(("rule", "left"), [(Rule.HARD, 3 * np.exp(-2)), (Rule.GARROTE, 0.2104), (Rule.WIENER, 0.4453)])
def test_shrink_counts_power_in_noise_variances(rule, left):
    """The power ``p`` of white noise is exponential, so the share that is left is the mean of ``p * gain(p)``."""
    atoms, noise = WaveAtoms((1, 256, 256), 4, 3), np.random.default_rng(0).standard_normal((1, 256, 256))
    assert np.mean(noise * atoms.image(atoms.shrink(atoms.spectrum(noise), rule, 2.0))) == pytest.approx(left, rel=0.08)


def test_the_fingerprint_is_sparser_than_in_wavelets(data_dir):
    """Like with like: the share of coefficients that holds most of the energy, in two tight frames."""
    image = td.read(data_dir / "classic/gray_extra/fingerprint.png").data.astype(float)
    image -= image.mean()

    def share(values):
        energy = np.sort(np.concatenate([np.abs(v).ravel() ** 2 for v in values]))[::-1]
        return np.searchsorted(np.cumsum(energy), 0.9 * energy.sum()) / len(energy)

    wavelets = [pywt.coeffs_to_array(pywt.wavedec2(image, name, "periodization", 5))[0] for name in ("db4", "sym8")]
    assert share(analysed(WaveAtoms((1, 512, 512), 16, 3), image[None])) < min(share([w]) for w in wavelets)


@pytest.mark.parametrize("rule", list(Rule))
@pytest.mark.parametrize("shape", [(2, 48, 80), (1, 136, 100), (1, 1, 7), (1, 37, 210)])
def test_slices_shrink_as_scipy_transforms_them(shape, rule):
    """The boxes' lengths have the factors 2, 3, 4, 5, 7, 17 and 53."""
    atoms, banded = WaveAtoms(shape, 4, 3), WaveAtoms(shape, 4, 3)
    banded._rings = []
    spectrum, guide = np.random.default_rng(0).standard_normal((2, *shape), np.float32)
    for one in (None, guide):
        np.testing.assert_allclose(*(each.shrink(spectrum, rule, 1.5, one) for each in (atoms, banded)), atol=1e-4)
