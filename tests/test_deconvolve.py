"""Deconvolution, from Python and from the command line. Most tests use a quick prior."""

import dask.array as da
import liffile
import numpy as np
import pytest
import tifffile
from helpers import rms
from scipy import fft, ndimage, signal

import napari_texden as td
from napari_texden import simulate
from napari_texden.io.optics import optics_in
from napari_texden.io.vendor import lif
from napari_texden.numerics.convolution import Convolution
from napari_texden.pipeline.api import apply
from napari_texden.pipeline.applying import finishing

LENS, PIXEL = td.Optics(kind="widefield", na=1.3, wavelength=0.52), (0.05, 0.05)
PSF = LENS.psf(PIXEL)
SCENE = simulate.through_lens(simulate.cytoskeleton((12, 144, 144)).sum(axis=0), PSF, 400)
SCOPE = {"voltage": 300, "cs": 2.7, "amplitude_contrast": 0.07}
FLAGS = "-m rof --kind widefield --na 1.3 --wavelength 0.52"


def quick(image, psf=LENS, **options):
    return td.deconvolve(image, psf, "rof", **{"spacing": PIXEL} | options)


def codes(result):
    return [note.code for note in result.notes]


@pytest.fixture(scope="module")
def result():
    return quick(SCENE.noisy)


def test_the_convolution_and_its_adjoint():
    rng = np.random.default_rng(0)
    kernel, field = rng.random((3, 5, 7)), rng.random((6, 9, 8), "f4")
    blur = Convolution(kernel, field.shape)
    seen = blur.forward(blur.extended(field, "constant"))
    np.testing.assert_allclose(seen, signal.convolve(field, kernel, "same"), rtol=1e-4)
    scene = rng.random(blur.shape, "f4")
    assert np.sum(blur.forward(scene) * field) == pytest.approx(np.sum(scene * blur.adjoint(field)), rel=1e-4)


def test_a_stack_comes_closer_to_its_specimen_and_leaves_noise_alone():
    scene = simulate.widefield((12, 48, 48))
    result = td.deconvolve(scene.noisy, td.Optics(**simulate.WIDEFIELD), spacing=simulate.WIDEFIELD_VOXEL)
    assert result.recipe.volumetric and result.recipe.kernel().ndim == 3
    assert rms(result.denoised - scene.clean) < 0.6 * rms(scene.noisy - scene.clean)
    noise = np.sqrt(scene.noisy - result.residual - 98)
    assert np.std(result.residual / noise) == pytest.approx(1, abs=0.06)
    assert result.recipe.steps[-1].found[0][0].offset == pytest.approx(98, abs=8)
    assert codes(result).count("deconvolved") == 1 and not {"undersampled", "psf_misfit"} & set(codes(result))


def test_light_is_kept_and_the_borders_do_not_ring(result):
    assert result.denoised.mean() - 100 == pytest.approx(SCENE.clean.mean() - 100, rel=0.02)
    assert rms(result.denoised - SCENE.clean) < 0.7 * rms(SCENE.noisy - SCENE.clean)
    ramp = np.random.default_rng(0).poisson(np.broadcast_to(np.linspace(2000, 4000, 96), (96, 96)))
    assert abs(quick(ramp).denoised - np.linspace(2000, 4000, 96)).max() < 120


def test_an_empty_field_stays_empty():
    empty = np.random.default_rng(0).poisson(20, (96, 96)) + 100
    assert abs(td.deconvolve(empty, PSF).denoised - 120).max() < 1.5 * 20**0.5
    np.testing.assert_allclose(quick(np.full((40, 40), 7.0)).denoised, 7, rtol=1e-5)


def test_holes_do_not_spread(result):
    image = SCENE.noisy.copy()
    image[60:64, 60:64] = np.nan
    holed = td.deconvolve(image, recipe=result.recipe)
    assert np.array_equal(np.isnan(holed.denoised), np.isnan(image))
    np.testing.assert_allclose(holed.denoised[:30], result.denoised[:30], atol=2)


def test_strength_smooths(result):
    roughness = [np.diff(quick(SCENE.noisy, strength=s).denoised).std() for s in (0.7, 3)]
    assert roughness[0] > np.diff(result.denoised).std() > roughness[1]


def test_a_psf_that_is_too_wide_is_warned_of_also_in_a_replay():
    with pytest.warns(UserWarning, match="cannot explain"):
        wrong = quick(SCENE.noisy, LENS.model_copy(update={"na": 0.5}))
    wider = simulate.through_lens(np.pad(SCENE.clean - 100, 8, "reflect"), wrong.recipe.kernel(), 400).noisy
    assert "psf_misfit" not in codes(td.deconvolve(wider, recipe=wrong.recipe))


def test_coarse_pixels_get_a_note(result):
    assert "undersampled" not in codes(result)
    assert "where 0.1 µm is needed" in " ".join(quick(SCENE.noisy, spacing=0.3).notes)


def test_a_recipe_holds_a_measured_psf_and_replays(tmp_path):
    first = td.deconvolve(SCENE.noisy, 100 + np.random.default_rng(0).poisson(3000 * PSF / PSF.max()), "rof")
    first.recipe.save(tmp_path / "r.json")
    np.testing.assert_array_equal(td.deconvolve(SCENE.noisy, recipe=tmp_path / "r.json").denoised, first.denoised)
    with pytest.raises(ValueError, match="fixes psf"):
        td.deconvolve(SCENE.noisy, PSF, recipe=first.recipe)


def test_channels_frames_and_bins_get_their_own_psf(result):
    image = np.broadcast_to(SCENE.noisy, (2, 2, 128, 128))
    both = quick(image, td.Optics(kind="widefield", na=1.3, wavelength=[0.52, 0.45]), axes="TCYX")
    assert both.recipe.kernel(1).max() > 1.2 * both.recipe.kernel(0).max()
    assert rms(both.denoised[1, 0] - result.denoised) < 3 < rms(both.denoised[1, 1] - result.denoised)
    alone = td.deconvolve(SCENE.noisy, recipe=both.recipe.select(1), axes="YX")
    np.testing.assert_allclose(alone.denoised, both.denoised[0, 1], atol=0.01)
    np.testing.assert_array_equal(quick(SCENE.noisy, bin=2).recipe.kernel(), LENS.psf((0.1, 0.1)))


def test_tiles_dask_threads_and_regions_agree(monkeypatch):
    image = np.tile(SCENE.noisy, (1, 4))
    whole = quick(image, workers=1)
    np.testing.assert_array_equal(apply(image, whole.recipe, workers=3).denoised, whole.denoised)
    part = apply(image, whole.recipe, region=np.s_[40:70, 200:260]).denoised
    monkeypatch.setattr(finishing, "_MOST_SIDE", 200)
    lazy, tiled = (apply(array, whole.recipe) for array in (da.from_array(image, 100), image))
    assert lazy.denoised.numblocks == (1, 3)
    for name in ("denoised", "residual"):
        np.testing.assert_allclose(getattr(lazy, name).compute(), getattr(tiled, name), atol=0.05)
    noise = whole.recipe.plans[0].noise[0].sigma
    assert (
        max(abs(tiled.denoised - whole.denoised).max(), abs(part - whole.denoised[40:70, 200:260]).max()) < noise / 10
    )


def test_progress_rises_and_can_cancel_the_iterations():
    seen = []
    quick(SCENE.noisy, progress=seen.append)
    assert seen == sorted(seen) and seen[-1] == 1

    def stop(share):
        if share > 0.56:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        quick(np.tile(SCENE.noisy, (3, 3)), progress=stop)


@pytest.mark.parametrize(
    ("shape", "psf", "options", "words"),
    [
        ((32, 32), None, {}, "needs a psf"),
        ((32, 32), LENS, {}, "pixel size along Y, X .* micrometres"),
        ((32, 32), td.CTF(defocus=1, **SCOPE), {}, "angstroms"),
        ((4, 32, 32), LENS, {"spacing": (0.3, 0.1, 0.1)}, "needs immersion"),
        ((4, 32, 32), PSF, {"axes": "ZYX"}, "PSF has 2 axes"),
        ((32, 32), np.stack([PSF / 4, PSF / 2, PSF / 4]), {}, "PSF has 3 axes"),
        ((3, 32, 32), [PSF, PSF], {"axes": "CYX"}, "PSFs for 2 channels"),
        ((32, 32), PSF, {"psf_spacing": PIXEL}, "pixel size"),
        ((32, 32), LENS, {"spacing": 1e-4}, "micrometres"),
    ],
)
def test_what_is_missing_or_wrong_is_named(shape, psf, options, words):
    with pytest.raises(ValueError, match=words):
        td.deconvolve(np.ones(shape), psf, **options)


def micrograph(ctf, pixel=5.0):
    """Dark discs, and their image."""
    density = np.zeros((128, 128))
    density[20::44, 20::44] = 1
    density = ndimage.gaussian_filter(1.0 * (ndimage.distance_transform_edt(1 - density) < 8), 1.5)
    transfer = ctf.transfer(list(np.meshgrid(*[fft.fftfreq(128, pixel)] * 2, indexing="ij")))
    return density, np.random.default_rng(0).normal(50 - 10 * fft.ifft2(fft.fft2(density) * transfer).real, 0.3)


def test_a_ctf_is_undone_and_dark_stays_dark():
    ctf = td.CTF(defocus=3, astigmatism=2, angle=30, **SCOPE)
    density, image = micrograph(ctf)
    right, turned = (quick(image, one, spacing=5) for one in (ctf, ctf.model_copy(update={"angle": 120})))
    raw, good, bad = (np.corrcoef(a.ravel(), -density.ravel())[0, 1] for a in (image, right.denoised, turned.denoised))
    assert good > 0.95 and 1 - bad > 1.3 * (1 - good) and good > raw + 0.1
    assert right.denoised.mean() == pytest.approx(image.mean(), abs=0.3)
    assert right.residual.std() < 0.45


def test_the_command_takes_flags_a_psf_file_and_a_recipe(texden, result):
    td.write("a.tif", SCENE.noisy, axes="YX", spacing=(50, 50), units="nm")
    td.write("bead.tif", LENS.psf((0.03, 0.03)), axes="YX", spacing=(0.03, 0.03), units="um")
    assert "(--kind), the numerical aperture (--na) and" in texden("deconvolve a.tif -o b.tif", 1)
    texden(f"deconvolve a.tif -o out {FLAGS} --residual")
    np.testing.assert_allclose(td.read("out/a_deconvolved.tif").data, result.denoised, atol=0.5)
    texden("deconvolve a.tif -o b.tif -m rof --psf bead.tif")
    assert rms(td.read("b.tif").data - result.denoised) < 3
    texden("deconvolve a.tif -o c.tif --recipe b.tif.recipe.json")
    np.testing.assert_array_equal(td.read("c.tif").data, td.read("b.tif").data)
    assert "for pixels of 0.05" in texden("deconvolve a.tif -o d.tif --recipe b.tif.recipe.json --spacing 80,80", 1)
    assert "another blur" in texden("deconvolve a.tif -o out -m rof --psf bead.tif --skip-existing --residual")


def test_optics_come_from_an_ome_file_and_can_be_corrected(texden):
    xml = """<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
    <Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="0.3"/>
    <Objective ID="Objective:1" LensNA="1.3" Immersion="Oil" NominalMagnification="60"/></Instrument>
    <Image ID="Image:0"><ObjectiveSettings ID="Objective:1"/>
    <Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="float" SizeX="128" SizeY="128" SizeC="2" SizeZ="1" SizeT="1"
    PhysicalSizeX="0.05" PhysicalSizeY="0.05">
    <Channel ID="Channel:0:0" AcquisitionMode="WideField" EmissionWavelength="520"/>
    <Channel ID="Channel:0:1" AcquisitionMode="LaserScanningConfocalMicroscopy" EmissionWavelength="0.65"
    EmissionWavelengthUnit="&#181;m" PinholeSize="36.6"/><TiffData PlaneCount="2"/></Pixels></Image></OME>"""
    tifffile.imwrite("a.ome.tif", np.stack([SCENE.noisy] * 2), description=xml, metadata=None)
    assert "excitation wavelength (--excitation)" in texden("deconvolve a.ome.tif -o b.tif", 1)
    texden("deconvolve a.ome.tif -o b.tif -m rof --excitation 0.56")
    lens = {"na": 1.3, "immersion": 1.515}
    assert td.Recipe.load("b.tif.recipe.json").psf == (
        td.Optics(kind="widefield", wavelength=0.52, **lens),
        td.Optics(kind="confocal", wavelength=0.65, excitation=0.56, pinhole=1, **lens),
    )
    result = td.deconvolve(td.read("a.ome.tif"), {"excitation": 0.56}, "rof")
    np.testing.assert_array_equal(result.denoised, td.read("b.tif").data)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("czi_tcz.czi", ("widefield", 1.2, 1.33, 0.517, 0.493, None)),
        ("czi_multi.czi", ("confocal", 1.4, 1.518, 0.5786, 0.561, 8.699)),
        ("nd2_cluster.nd2", ("confocal", 0.95, 1.0, 0.7, 0.561, 0.71)),
    ],
)
def test_optics_come_from_the_makers_files(data_dir, name, expected):
    fields = optics_in(td.read(data_dir / "vendor" / name, series=0))[-1]
    found = [fields.get(name) for name in ("kind", "na", "immersion", "wavelength", "excitation", "pinhole")]
    assert found == pytest.approx(expected, abs=1e-3)


def test_a_lif_gives_its_optics_but_not_for_an_xz_scan(data_dir):
    with liffile.LifFile(path := data_dir / "vendor/lif_xz.lif") as file:
        fields = lif._optics(file.images[0].xml_element, 2)[1]
    expected = {"kind": "confocal", "na": 1.3, "immersion": 1.46, "wavelength": 0.6592, "excitation": 0.552}
    assert fields == pytest.approx(expected | {"pinhole": 0.708}, abs=1e-3)
    assert optics_in(td.read(path, series=0)) == [{}, {}]


def test_each_micrograph_of_a_star_file_gets_its_own_ctf(texden, tmp_path):
    ctfs = [td.CTF(defocus=d, astigmatism=0.2, angle=30, **SCOPE) for d in (2, 4)]
    for number, ctf in enumerate(ctfs):
        td.write(f"{number}.mrc", micrograph(ctf)[1].astype("f4"), axes="YX")
    (tmp_path / "in.star").write_text(
        "data_optics\nloop_\n_rlnOpticsGroup\n_rlnMicrographPixelSize\n_rlnVoltage\n_rlnSphericalAberration\n"
        "_rlnAmplitudeContrast\n1 5 300 2.7 0.07\n\ndata_micrographs\nloop_\n_rlnMicrographName\n_rlnOpticsGroup\n"
        "_rlnDefocusU\n_rlnDefocusV\n_rlnDefocusAngle\n0.mrc 1 21000 19000 30\n1.mrc 1 41000 39000 30\n"
    )
    for folder, more in (("own", ""), ("pooled", " --pool")):
        texden(f"deconvolve in.star -m rof -o {folder}{more}")
        recipes = [td.Recipe.load(path) for path in sorted((tmp_path / folder).rglob("*.mrc.recipe.json"))]
        assert [(recipe.psf[0], recipe.pixel[-1]) for recipe in recipes] == [(ctf, 5) for ctf in ctfs]


def test_a_moat_around_bright_objects_brings_a_warning(result):
    disc = np.hypot(*np.indices((96, 96)) - 48.0) < 22
    light = 9000 * signal.fftconvolve(disc, PSF, "same").clip(0)
    bright, dark = (100 + np.random.default_rng(0).poisson(ground + light) for ground in (3000, 10))
    with pytest.warns(UserWarning, match="moat"):
        assert np.mean(quick(bright).denoised < 2900) > 0.02
    assert "ringing" not in codes(quick(dark)) + codes(result)
