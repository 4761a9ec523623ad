"""Computed PSFs and CTFs against closed forms, and measured PSFs against what they were made from."""

import numpy as np
import pytest
from scipy import ndimage, special

import napari_texden as td
from napari_texden import simulate
from napari_texden.optics.ctf import fields_in
from napari_texden.optics.measured import Measured
from napari_texden.optics.shapes import widths_of

LENS = td.Optics(**simulate.WIDEFIELD)
PSF = LENS.psf(simulate.WIDEFIELD_VOXEL)
SCOPE = {"voltage": 300, "cs": 2.7, "amplitude_contrast": 0.07}


def core_error(found, psf=PSF):
    """The largest difference within five pixels of the centre, as a share of the peak. Both are scaled to theirs."""
    a, b = (k[tuple(slice(n // 2 - 5, n // 2 + 6) for n in k.shape)] / k.max() for k in (found, psf))
    return abs(a - b).max()


@pytest.mark.parametrize(("na", "index"), [(0.3, 1.0), (0.95, 1.0), (1.2, 1.333), (1.4, 1.515)])
def test_a_widefield_psf_has_the_textbook_widths(na, index):
    across, along = 0.514 * 0.6 / na, 0.886 * 0.6 / (index - np.sqrt(index**2 - na**2))
    voxel = np.array([along, across, across]) / 6
    psf = td.Optics(kind="widefield", na=na, wavelength=0.6, immersion=index).psf(tuple(voxel))
    np.testing.assert_allclose(widths_of(psf) * voxel, (along, across, across), rtol=0.07)
    assert psf.sum() == pytest.approx(1)


def test_a_slice_is_the_airy_pattern_averaged_over_each_pixel():
    psf = td.Optics(kind="widefield", na=1.0, wavelength=0.5).psf((0.2, 0.15))
    y, x = ((np.arange(20 * n) + 0.5 - 10 * n) / 20 * size for n, size in zip(psf.shape, (0.2, 0.15), strict=True))
    v = 2 * np.pi / 0.5 * np.hypot(y[:, None], x)
    airy = ((special.j1(v) / v) ** 2).reshape(len(psf), 20, -1, 20).mean((1, 3))
    np.testing.assert_allclose(psf, airy / airy.sum(), atol=0.01 * psf.max())


def test_the_other_microscopes_have_theirs():
    lens = {"na": 0.6, "immersion": 1.33, "wavelength": 0.5}
    wide = np.array(td.Optics(kind="widefield", **lens).widths(3))
    closed, opened = (td.Optics(kind="confocal", excitation=0.5, pinhole=size, **lens).widths(3) for size in (0, 20))
    np.testing.assert_allclose(closed / wide, 0.72, atol=0.01)  # The square of the widefield PSF.
    np.testing.assert_allclose(opened / wide, 1, atol=0.02)
    np.testing.assert_allclose(td.Optics(kind="Two photon", excitation=1.0, **lens).widths(3) / wide, 1.44, atol=0.02)
    sheet = td.Optics(kind="light sheet", sheet=1.0, **lens).widths(3)
    np.testing.assert_allclose(sheet, ((wide[0] ** -2 + 1) ** -0.5, *wide[1:]), rtol=0.02)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"wavelength": 520}, "micrometres"),
        ({"immersion": 1.0}, "below the refractive index"),
        ({"kind": "confocal"}, "excitation .* and pinhole"),
        ({"kind": "two-photon"}, "excitation"),
        ({"wavelength": (0.4, 0.5), "excitation": (0.3, 0.4, 0.5)}, "one for each channel"),
    ],
)
def test_impossible_or_incomplete_optics_are_refused(fields, words):
    with pytest.raises(ValueError, match=words):
        td.Optics(**simulate.WIDEFIELD | fields)


def test_the_ctf_has_its_first_zero_where_the_defocus_along_each_direction_says():
    ctf = td.CTF(**fields_in({"rlnDefocusU": "30000", "rlnDefocusV": "20000", "rlnDefocusAngle": "30"}), **SCOPE)
    k = np.linspace(0, 0.06, 3000)
    for angle, defocus in ((30, 3e4), (120, 2e4)):
        values = ctf.transfer([k * np.sin(np.radians(angle)), k * np.cos(np.radians(angle))])
        assert values[0] == pytest.approx(0.07)
        assert k[np.argmax(values < 0)] == pytest.approx(np.sqrt((1 - 0.07 / np.pi) / (0.01969 * defocus)), rel=0.005)


def test_a_computed_psf_is_only_centred():
    found = Measured.of(7 * np.pad(PSF, ((4, 0), (0, 3), (6, 1)))).psf((1, 1, 1))
    np.testing.assert_allclose(found, PSF, atol=1e-3 * PSF.max())


@pytest.mark.parametrize("normalised", [False, True])
def test_a_bead_loses_its_offset_its_noise_and_a_hot_pixel(normalised):
    moved = ndimage.shift(np.pad(PSF, ((3, 0), (7, 2), (0, 5))), (0.3, -0.4, 0.5), order=5)
    bead = 100 + np.random.default_rng(0).poisson(8 + 2000 * moved / PSF.max())
    bead[2, 5, 6] = 9000
    found = Measured.of(bead / bead.sum() if normalised else bead).psf((1, 1, 1))
    assert core_error(found) < 0.06
    assert found.max() == pytest.approx(PSF.max(), rel=0.15)  # Light that is left in the tails would lower it.


def test_a_field_of_beads_is_averaged_without_its_clump():
    field = simulate.beads((24, 110, 160)).astype(float)
    field[:, :54, :54] = 105 + 2.5 * (field[:, :54, :54] - 105)
    found = Measured.of(field)
    assert found.beads == 5
    assert core_error(found.psf((1, 1, 1))) < 0.03


def test_a_psf_is_resampled_to_the_image():
    assert core_error(Measured.of(LENS.psf((0.1, 0.05, 0.05))).psf((2.5, 1.8, 1.8))) < 0.03


@pytest.mark.parametrize(
    ("psf", "words"),
    [
        (np.where(PSF.max() == PSF, np.nan, PSF), "NaN"),
        (np.zeros((9, 9)), "no light"),
        (np.full((9, 9), 100), "no light"),
        (np.random.default_rng(0).poisson(100, (20, 60, 60)), "no light"),
        (np.random.default_rng(0).poisson(100, (200, 200)), "no light"),
        (np.ones(9), "1 axes"),
        (PSF[None], "4 axes"),
        (100 + np.random.default_rng(0).poisson(3000 * PSF[15:] / PSF.max()), "cut off"),
    ],
)
def test_a_useless_psf_is_refused(psf, words):
    with pytest.raises(ValueError, match=words):
        Measured.of(psf)


def test_reach_lengthens_the_psf_and_keeps_its_core():
    longer = LENS.model_copy(update={"reach": 20 * simulate.WIDEFIELD_VOXEL[0]}).psf(simulate.WIDEFIELD_VOXEL)
    assert len(longer) == 41
    assert longer.shape[1] > PSF.shape[1]
    assert core_error(longer) < 0.01
