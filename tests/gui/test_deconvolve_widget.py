import numpy as np
from helpers import rms

import napari_texden as td
from napari_texden import simulate
from napari_texden.io.layers import OPTICS

LENS, PIXEL = td.Optics(kind="widefield", na=1.3, wavelength=0.52), (0.05, 0.05)
IMAGE = simulate.through_lens(simulate.cytoskeleton((12, 112, 112)).sum(axis=0), LENS.psf(PIXEL), 400).noisy
PLACED = {"scale": PIXEL, "units": ("um", "um")}


def opened(session):
    widget = session.open("Deconvolve")
    widget.settings.denoiser.value = "rof"
    session.settle(widget)
    return widget, widget.settings.blur


def test_it_shows_the_files_optics_asks_for_the_rest_and_previews_what_it_runs(session):
    viewer = session.viewer
    source = viewer.add_image(IMAGE, name="a", metadata={OPTICS: [{"kind": "widefield", "na": 1.1}]}, **PLACED)
    widget, blur = opened(session)
    assert (blur.kind.value, blur.boxes["na"].value) == ("widefield", "1.1")
    assert "emission wavelength (Emission)" in widget.noise_found.value
    assert blur.boxes["wavelength"].visible and not blur.boxes["pinhole"].visible
    blur.boxes["wavelength"].value, blur.boxes["na"].value, widget.preview.value = "520", "1,3", True
    session.settle(widget)
    expected = td.deconvolve(IMAGE, LENS, "rof", spacing=PIXEL)
    np.testing.assert_array_equal(viewer.layers["deconvolve preview"].data, expected.denoised)
    session.press(widget, "Run")
    np.testing.assert_array_equal(viewer.layers["a rof deconvolved"].data, expected.denoised)
    np.testing.assert_array_equal(viewer.layers["a rof deconvolved residual"].data, expected.residual)
    session.press(widget, "Show PSF")
    np.testing.assert_array_equal(viewer.layers["a PSF"].data, LENS.psf(PIXEL))
    assert widget.source.value is source

    blur.boxes["na"].value = "1.4"
    session.press(widget, "Run")
    assert "a rof deconvolved (na 1.4)" in session.names
    viewer.layers.selection = [viewer.layers["a rof deconvolved"]]
    assert blur.boxes["na"].value == "1,3"
    assert not session.messages
    viewer.add_image(IMAGE, name="b")  # Another image gets none of that, and a scale of 1 is no pixel size.
    assert (blur.kind.value, blur.boxes["na"].value) == ("", "")
    blur.kind.value, blur.boxes["na"].value, blur.boxes["wavelength"].value = "widefield", "1", "500"
    session.settle(widget)
    assert "pixel size is not known" in widget.noise_found.value


def test_a_measured_psf_serves_a_layer_a_recipe_and_a_folder(session, choose_file, tmp_path):
    viewer = session.viewer
    bead = viewer.add_image(LENS.psf((0.03, 0.03)), name="bead", scale=(30, 30), units=("nm", "nm"))
    viewer.add_image(IMAGE, name="a", **PLACED)
    widget, blur = opened(session)
    blur.kind.value, blur.psf.value = "measured", bead
    session.press(widget, "Run")
    result = viewer.layers["a rof deconvolved"].data
    np.testing.assert_array_equal(result, td.deconvolve(IMAGE, bead, "rof", spacing=PIXEL).denoised)
    assert rms(result - td.deconvolve(IMAGE, LENS, "rof", spacing=PIXEL).denoised) < 3

    (tmp_path / "in").mkdir()
    td.write(tmp_path / "in/a.tif", IMAGE, axes="YX", spacing=PIXEL, units="um")
    widget.run_folder(tmp_path / "in", tmp_path / "out")
    session.settle(widget)
    assert widget.status.value.startswith("Deconvolved 1 of 1")
    np.testing.assert_allclose(td.read(tmp_path / "out/a_deconvolved.tif").data, result, atol=0.5)

    choose_file(tmp_path / "r.json")
    session.press(widget, "Save recipe")
    viewer.add_image(IMAGE, name="b", **PLACED)
    widget.settings.denoiser.value = "mttv"
    session.press(widget, "Load recipe")
    session.press(widget, "Run")
    np.testing.assert_array_equal(viewer.layers["b rof deconvolved"].data, result)
    assert not session.messages
    session.press(session.open("Total variation (ROF)"), "Load recipe")
    assert "Load it in 'Deconvolve'" in session.messages[0]
