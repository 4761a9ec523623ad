"""ScanImage's pages are put in their places, or there is a warning."""

import numpy as np
import pytest
import tifffile
from file_helpers import outputs

import napari_texden as td
from napari_texden.io.tiff import scanimage

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def write(count, settings, prefix="SI.", first=1):
    """Page n is filled with n. Since 2016 the settings are the software's name, and before in the description."""
    lines = "".join(f"{prefix}{key} = {value}\n" for key, value in settings.items())
    with tifffile.TiffWriter("a.tif", bigtiff=prefix == "SI.") as file:
        for n in range(count):
            texts = {"software": lines} if prefix == "SI." else {}
            description = f"frameNumbers = {first + n:9}\n" * (prefix != "state.") + lines * (not texts)
            file.write(np.full((8, 10), n, "i2"), description=description, metadata=None, **texts)


def modern(channels="1", slices=1, frames=1, fast=False, averaged=1, flyback=0):
    stack = {"enable": str(slices > 1).lower(), "actualNumSlices": slices, "framesPerSlice": "Inf" if fast else frames}
    stack |= {"numFramesPerVolume": slices * frames, "numFramesPerVolumeWithFlyback": slices * frames + flyback}
    return {f"hStackManager.{key}": value for key, value in stack.items()} | {
        "hChannels.channelSave": channels, "hFastZ.enable": str(fast).lower(), "hScan2D.logAverageFactor": averaged,
    }  # fmt: skip


def pages(series=None):
    return np.asarray(td.read("a.tif", series).data)[..., 0, 0]


OF_2015 = {"hChannels.channelSave": "[1;2]", "hStackManager.numSlices": 3, "hStackManager.framesPerSlice": 4}


@pytest.mark.parametrize(
    ("prefix", "settings", "axes", "shape"),
    [
        ("SI.", modern(slices=7, frames=10, averaged=10), "Z", (7,)),
        ("SI.", modern("[1 2]", slices=3, frames=10, averaged=5), "ZTC", (3, 2, 2)),
        ("SI.", modern("[1;2]", slices=3, fast=True), "TZC", (4, 3, 2)),
        ("SI.", modern(slices=3, frames=2), "TZI", (2, 3, 2)),
        ("SI.", modern(frames=1000), "T", (9,)),
        ("SI.", modern(frames=4), "T", (9,)),
        ("SI.", modern(slices=50, frames=2), "ZT", (4, 2)),
        ("SI.", modern(slices=50, frames=20), "T", (6,)),
        ("SI.", modern(slices=3) | {"hStackManager.enable": "false"}, "T", (7,)),
        ("SI.", modern(), "", ()),
        ("scanimage.SI.", OF_2015, "ZTC", (3, 4, 2)),
        ("scanimage.SI.", OF_2015 | {"hFastZ.enable": "true"}, "TZC", (5, 3, 2)),
        ("scanimage.SI5.", {"channelsSave": "[1;3]", "stackNumSlices": 1, "acqNumFrames": "Inf"}, "TC", (5, 2)),
        ("scanimage.SI4.", {"channelsSave": 1, "stackNumSlices": 2, "fastZEnable": 1}, "TZ", (4, 2)),
        ("state.acq.", {"numberOfZSlices": 3, "numberOfFrames": 5, "averaging": 1}, "Z", (3,)),
        ("state.acq.", {"numberOfChannelsSave": 2, "numberOfZSlices": 3, "numberOfFrames": 5}, "ZTC", (3, 5, 2)),
    ],
)  # fmt: skip
def test_every_page_has_its_place(prefix, settings, axes, shape):
    write(count := int(np.prod(shape)), settings, prefix)
    assert td.read("a.tif").axes == axes + "YX"
    np.testing.assert_array_equal(pages(), np.arange(count).reshape(shape), strict=False)


def test_a_file_that_starts_and_stops_within_a_volume():
    write(2 * 9 + 1, modern("[1;2]", slices=3, fast=True), first=101)
    with pytest.warns(UserWarning, match="2 series"):
        np.testing.assert_array_equal(pages(), np.arange(4, 16).reshape(2, 3, 2))
    assert pages("incomplete").tolist() == [0, 1, 2, 3, 16, 17, 18]


def test_flyback_frames_are_set_aside(texden):
    write(12, modern(slices=3, fast=True, flyback=1))
    with pytest.warns(UserWarning, match="3 flyback pages"):
        assert pages().tolist() == [[0, 1, 2], [4, 5, 6], [8, 9, 10]]
    assert pages("flyback").tolist() == [3, 7, 11]
    assert "flyback" in texden("denoise a.tif -o out")
    assert outputs() == ["a_denoised.tif"]


@pytest.mark.parametrize("zeros", [False, True])
def test_a_movie_that_breaks_off_gives_its_whole_frames(zeros):
    write(9, modern(frames=100))
    with tifffile.TiffFile("a.tif") as file:
        end, size = file.pages[6].offset if zeros else file.pages[6].dataoffsets[0] + 10, file.filehandle.size
    with open("a.tif", "r+b") as file:  # noqa: PTH123
        file.truncate(end)
        file.truncate(size if zeros else end)
    with pytest.warns(UserWarning) as caught:
        assert pages().tolist() == list(range(6))
    assert "breaks off after 6 pages" in str(caught[0].message)


def test_an_old_file_past_the_reach_of_its_pointers(monkeypatch):
    monkeypatch.setattr(scanimage, "_LARGEST_OFFSET", 100)
    write(24, OF_2015, "scanimage.SI.")
    with tifffile.TiffFile("a.tif", is_scanimage=False) as file:
        pointer = file.pages[8].offset + 2 + 12 * len(file.pages[8].tags)
    with open("a.tif", "r+b") as file:  # noqa: PTH123
        file.seek(pointer)
        file.write(b"\xff" * 4)
    with pytest.warns(UserWarning, match="page offset"):
        assert pages().ravel().tolist() == list(range(24))


def test_sizes_and_channel_names():
    more = {
        "hRoiManager.scanVolumeRate": 4, "hRoiManager.imagingFovUm": "[-10 -4;10 -4;10 4;-10 4]",
        "hStackManager.zs": "[30 25 20]", "hChannels.channelName": "{'blue' 'green' 'far red'}",
    }  # fmt: skip
    write(12, modern("[2;3]", slices=3, fast=True) | more)
    image = td.read("a.tif")
    assert (image.spacing, [one.name for one in image.channels]) == ((0.25, 5, None, 1, 2), ["green", "far red"])
    write(5, modern(frames=50, averaged=10) | {"hRoiManager.scanFramePeriod": 0.05})
    assert td.read("a.tif").spacing == (0.5, None, None)
