"""What a pixel's values mean: colours, palettes and white-is-zero."""

import numpy as np
import PIL.Image
import pytest
import tifffile
from file_helpers import level, noisy

import napari_texden as td
from napari_texden.io import planes


@pytest.mark.parametrize(
    ("shape", "dtype", "options", "axes"),
    [
        ((4, 20, 24), "f4", {"planarconfig": "separate"}, "IYX"),
        ((4, 20, 24), "u1", {"planarconfig": "separate", "metadata": None}, "CYX"),
        ((20, 24, 4), "u2", {}, "YXC"),
        ((20, 24, 4), "u1", {"extrasamples": ["unspecified"]}, "YXC"),
        ((20, 24, 4), "u1", {}, "YXS"),
        ((20, 24, 4), "u2", {"metadata": None}, "YXS"),
        ((3, 20, 24), "u1", {"planarconfig": "separate"}, "SYX"),
    ],
)
def test_only_real_alpha_is_alpha(shape, dtype, options, axes):
    tifffile.imwrite("a.tif", noisy(*shape, dtype=dtype), photometric="rgb", **options)
    assert td.read("a.tif").axes == axes


@pytest.mark.parametrize("ending", ["tif", "png", "bmp"])
def test_a_grey_palette_gives_its_greys(ending):
    picture = PIL.Image.fromarray(indices := noisy(20, 24, dtype="u1"))
    picture.putpalette(np.repeat(np.arange(255, -1, -1), 3).tolist())
    picture.save(f"a.{ending}")
    np.testing.assert_array_equal(td.read(f"a.{ending}").data, 255 - indices)


def test_pages_keep_their_own_palettes():
    for grey in (50, 200):
        tifffile.imwrite("a.tif", noisy(9, 8, dtype="u1"), colormap=np.full((3, 256), grey * 257, "u2"), append=True)
    assert [level(td.read("a.tif", series=n)) for n in (0, 1)] == [50, 200]


def test_a_deep_grey_ramp_changes_nothing_and_a_large_palette_image_stays_lazy(monkeypatch):
    ramp = np.tile(np.arange(2**16, dtype="u2") // 256 * 257, (3, 1))
    tifffile.imwrite("a.tif", noisy(20, 24), photometric="palette", colormap=ramp)
    np.testing.assert_array_equal(td.read("a.tif").data, noisy(20, 24))
    monkeypatch.setattr(planes, "LARGEST_LOADED", 10)
    colours = np.random.default_rng(0).integers(0, 256, (3, 256), "u2")
    tifffile.imwrite("b.tif", indices := noisy(40, 48, dtype="u1"), colormap=colours * 257, tile=(16, 16))
    lazy = td.read("b.tif").data
    assert hasattr(lazy, "dask")
    np.testing.assert_array_equal(lazy, colours.T[indices])


def test_white_is_zero_never_becomes_a_negative(texden):
    tifffile.imwrite("a.tif", noisy(24, 24, level=50, dtype="u1"), photometric="miniswhite")
    for name in ("b.tif", "b.ome.tif", "b.ome.zarr"):
        texden(f"denoise a.tif -o {name} --residual")
        assert (level(td.read(name)), td.read(name).black is None) == (50, False)
        assert td.read(name.replace("b.", "b_residual.")).black is None
    assert tifffile.TiffFile("b.tif").pages[0].photometric.name == "MINISWHITE"
    for name in ("b.png", "b.mrc"):
        assert "values are inverted" in texden(f"denoise a.tif -o {name}")
        assert level(td.read(name)) == 210


@pytest.mark.parametrize(
    ("mode", "options"), [("1", {}), ("L", {"transparency": 3}), ("RGB", {"transparency": (1, 2, 3)})]
)
def test_pngs_read_as_pillow_shows_them(mode, options):
    picture = PIL.Image.fromarray(noisy(20, 24, 3, level=128, dtype="u1")).convert(mode)
    picture.save("a.png", **options)
    np.testing.assert_array_equal(td.read("a.png").data, np.array(picture), strict=True)


def test_an_animated_png_is_a_stack():
    first, *rest = map(PIL.Image.fromarray, data := noisy(3, 20, 24, dtype="u1"))
    first.save("a.png", save_all=True, append_images=rest)
    np.testing.assert_array_equal(td.read("a.png").data, data)
