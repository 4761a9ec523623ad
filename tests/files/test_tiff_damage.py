"""Damage is found whatever tifffile logs."""

import logging
import warnings
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile
from file_helpers import noisy

import napari_texden as td
from napari_texden.io import planes

LAYOUTS = [
    {"compression": "lzw"},
    {"compression": "lzw", "predictor": True, "rowsperstrip": 7},
    {"compression": "lzw", "tile": (32, 32)},
    {"compression": "packbits", "rowsperstrip": 7},
    {"compression": "zlib", "predictor": True, "tile": (16, 32)},
    {"compression": "zstd"},
    {"compression": "jpeg"},
]


@pytest.fixture(autouse=True)
def without_a_log():
    logging.disable()
    yield
    logging.disable(logging.NOTSET)


@pytest.fixture(params=[False, True], ids=["loaded", "lazy"])
def lazy(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(planes, "LARGEST_LOADED", 10)
        monkeypatch.setattr(planes, "_CHUNK_SIDE", 32)


def stop_copy(at, padded=True):
    whole = Path("a.tif").read_bytes()
    Path("a.tif").write_bytes(whole[: round(at * len(whole))].ljust(len(whole) * padded, b"\0"))


@pytest.mark.parametrize("options", LAYOUTS)
@pytest.mark.parametrize("fault", ["zeros", "count"])
def test_a_piece_that_breaks_off(lazy, options, fault):
    tifffile.imwrite("a.tif", np.random.default_rng(0).integers(1, 64, (50, 70), "u1"), metadata=None, **options)
    if fault == "zeros":
        stop_copy(0.6)
    else:
        with tifffile.TiffFile("a.tif", mode="r+b") as file:
            tag = file.pages[0].tags["TileByteCounts" if "tile" in options else "StripByteCounts"]
            tag.overwrite((tag.value[0] // 2, *tag.value[1:]))
    with pytest.raises(ValueError, match="truncated or damaged"):
        np.asarray(td.read("a.tif").data)


@pytest.mark.parametrize("options", LAYOUTS[:-1])
@pytest.mark.parametrize("shape", [(50, 70), (50, 70, 3), (3, 50, 70)])
def test_an_image_that_ends_in_black_is_whole(lazy, options, shape):
    data = noisy(*shape) * (np.random.default_rng(0).random(shape) < 0.02)
    data[-1] = 0
    tifffile.imwrite("a.tif", data, photometric="rgb" if shape[2:] else "minisblack", **options)
    np.testing.assert_array_equal(td.read("a.tif").data, data)


@pytest.mark.parametrize("options", [{}, {"metadata": None}, {"imagej": True}, {"ome": True}, "pages"])
@pytest.mark.parametrize("compression", [None, "lzw"])
@pytest.mark.parametrize("padded", [False, True])
def test_no_unfinished_copy_of_a_stack_passes_in_silence(options, compression, padded):
    data = noisy(3, 2, 20, 24)
    for at in (0.3, 0.5, 0.7, 0.9, 0.97):
        Path("a.tif").unlink(missing_ok=True)
        for part in data.reshape(6, 20, 24) if options == "pages" else [data]:
            more = {"append": True, "metadata": None} if options == "pages" else options
            tifffile.imwrite("a.tif", part, photometric="minisblack", compression=compression, **more)
        whole = td.read("a.tif")
        stop_copy(at, padded)
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                image = td.read("a.tif")
            except ValueError:
                continue
        if not any(one.category is UserWarning for one in caught):
            assert (image.axes, image.data.shape) == (whole.axes, whole.data.shape)
            # Uncompressed zeros after the last directory could be the image's own.
            assert np.array_equal(image.data, whole.data) or (padded, compression, options) == (True, None, "pages")


def test_jpeg_strips_that_share_their_tables_are_whole(lazy):
    first, second = map(PIL.Image.fromarray, noisy(2, 50, 70, dtype="u1"))
    first.save("a.tif", compression="jpeg", strip_size=70 * 16, save_all=True, append_images=[second])
    np.testing.assert_array_equal(td.read("a.tif").data, tifffile.imread("a.tif"))
