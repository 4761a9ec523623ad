"""Sources that change, and headers that lie."""

import bz2
import os
import pickle
import shutil
import struct
import subprocess
import sys
import time
import zlib
from pathlib import Path

import dask.array as da
import numpy as np
import PIL.Image
import pytest
import tifffile
import zarr
from file_helpers import level, noisy, ome_image, ome_xml, write_pages
from typer.testing import CliRunner

import napari_texden as td
from napari_texden.arrays import sources
from napari_texden.cli import app
from napari_texden.io import planes
from napari_texden.io.image import Image
from napari_texden.io.omezarr.writing import create_zarr


@pytest.fixture
def all_lazy(monkeypatch):
    monkeypatch.setattr(planes, "LARGEST_LOADED", 10)
    monkeypatch.setattr(sources, "_LARGEST_MAPPED", 10)


def save(name, data):
    if name == "packed.tif":
        tifffile.imwrite(name, data, compression="zlib")
    else:
        td.write(name, data)


@pytest.mark.parametrize("name", ["a.mrc", "a.npy", "a.tif", "packed.tif", "a.zarr", "a.h5"])
@pytest.mark.parametrize("fate", ["replaced", "gone"])
def test_a_lazy_source_is_found_from_anywhere_and_may_not_change(all_lazy, tmp_path, name, fate):
    if os.name == "nt" and name in ("a.mrc", "a.npy", "a.tif"):
        pytest.skip("Windows lets no one move a file that is mapped")
    save(name, noisy(2, 20, 24))
    data = td.read(name).data
    Path("elsewhere").mkdir()
    os.chdir("elsewhere")
    result = pickle.loads(pickle.dumps(td.denoise(data, "gaussian").denoised))
    assert level(result) == 100
    os.chdir(tmp_path)
    Path(name).rename("old")
    if fate == "replaced":
        save(name, noisy(2, 20, 24, level=900))
    for attempt in (result.compute, lambda: td.denoise(data, "gaussian"), lambda: td.write("b.tif", result)):
        with pytest.raises(ValueError, match=f"{name}.*(has changed|is gone)"):
            attempt()


@pytest.mark.parametrize("options", [{"zarr_format": 2}, {}, {"shards": (2, 20, 24)}])
@pytest.mark.parametrize("value", [0, 7])
def test_chunks_that_change_or_vanish_are_noticed(options, value):
    array = zarr.create_array("a.zarr", data=noisy(2, 20, 24), chunks=(1, 20, 24), **options)
    result = td.denoise(array, "gaussian").denoised
    time.sleep(0.02)  # A file's time is that of the last tick of the system's clock.
    array[1] = value
    with pytest.raises(ValueError, match="has changed"):
        result.compute()


def test_a_worker_that_cannot_see_the_output_makes_no_store_of_its_own(tmp_path):
    sink = create_zarr(tmp_path / "a.zarr", Image.of(noisy(9, 8), "YX"), "a.zarr")
    shutil.rmtree("a.zarr")
    with pytest.raises(ValueError, match="cannot see"):
        sink.target[:, :] = noisy(9, 8)


@pytest.mark.parametrize("options", [{"tile": (16, 32)}, {"rowsperstrip": 7}, {"tile": (16, 16), "photometric": "rgb"}])
def test_a_large_plane_is_read_by_windows(all_lazy, monkeypatch, options):
    monkeypatch.setattr(planes, "_CHUNK_SIDE", 32)
    tifffile.imwrite("a.tif", data := noisy(2, 50, 70, *[3] * ("photometric" in options)), compression="lzw", **options)
    lazy = td.read("a.tif").data
    assert lazy.numblocks[1] > 1
    np.testing.assert_array_equal(lazy, data)
    np.testing.assert_array_equal(lazy[1, 5:45:2, ::-1], data[1, 5:45:2, ::-1])


@pytest.mark.parametrize("side", [60, 30_000, 10**6])
@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"compression": "lzma"}, {"tile": (16, 16)}])
def test_a_tiff_that_claims_a_larger_plane(side, options):
    tifffile.imwrite("a.tif", noisy(48, 48), metadata=None, **options)
    with tifffile.TiffFile("a.tif", mode="r+b") as file:
        for tag in {"ImageWidth", "ImageLength", "RowsPerStrip"} & {tag.name for tag in file.pages[0].tags}:
            file.pages[0].tags[tag].overwrite(side, dtype=4)
    with pytest.raises(ValueError, match=r"truncated|damaged|the limit is"):
        td.read("a.tif")


@pytest.mark.parametrize("count", [4, 10**6, 10**12])
@pytest.mark.parametrize("dialect", ["ome", "ome plane", "slices", "images", "script"])
def test_a_tiff_that_claims_more_planes(count, dialect):
    descriptions = {
        "ome": ome_xml(ome_image(0, f'<TiffData PlaneCount="{count}"/>', z=count)),
        "ome plane": ome_xml(ome_image(0, "<TiffData/>", z=3, side=20 + count)),
        "slices": f"ImageJ=1.54f\nimages={count}\nslices={count}\n",
        "images": f"ImageJ=1.54f\nimages={count}\n",
        "script": f'{{"shape": [{count}, 20, 20]}}',
    }
    write_pages("a.tif", noisy(3, 20, 20), descriptions[dialect])
    with pytest.raises(ValueError, match=r"truncated|damaged|the limit is"):
        td.read("a.tif")


@pytest.mark.parametrize(("ending", "side"), [("png", 60), ("png", 50_000), ("bmp", 50_000), ("jpg", 50_000)])
def test_a_picture_that_claims_more(ending, side):
    td.write(f"a.{ending}", noisy(48, 48, dtype="u1"))
    content = bytearray(Path(f"a.{ending}").read_bytes())
    if ending == "png":
        content[20:24] = struct.pack(">I", side)
        content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
    elif ending == "bmp":
        content[18:26] = struct.pack("<ii", side, side)
    else:
        struct.pack_into(">HH", content, content.index(b"\xff\xc0") + 5, side, side)
    Path(f"a.{ending}").write_bytes(content)
    with pytest.raises(ValueError, match="truncated"):
        td.read(f"a.{ending}")


def test_pillows_own_limit_does_not_apply(monkeypatch):
    monkeypatch.setattr(PIL.Image, "MAX_IMAGE_PIXELS", 10)
    for name in ("a.png", "a.jpg", "a.bmp"):
        td.write(name, noisy(48, 48, dtype="u1"))
        assert level(td.read(name)) == 100


def test_a_compressed_mrc_file_that_claims_more():
    td.write("a.mrc", noisy(2, 9, 8))
    for sizes, cause in (((4096, 4096, 100), "truncated"), ((4096, 4096, 4096), "decoded whole")):
        Path("a.mrc.bz2").write_bytes(bz2.compress(struct.pack("<3i", *sizes) + Path("a.mrc").read_bytes()[12:]))
        with pytest.raises(ValueError, match=cause):
            td.read("a.mrc.bz2")


@pytest.mark.parametrize(
    ("shape", "chunks", "cause"),
    [
        ((10**6, 10**6), (512, 512), "pixels in a plane"),
        ((10**6, 10**6, 8, 8), (1, 1, 8, 8), "planes"),
        ((10**6, 10**5, 10**5), (1, 512, 512), "pixels, and"),
        ((10**5, 10**5), (10**5, 10**5), "decoded whole"),
        ((10**5, 10**5), (1, 1), None),
        ((500, 2, 1200, 2048, 2048), (1, 1, 64, 64, 64), None),
    ],
)
def test_the_limits_lie_above_real_data(shape, chunks, cause):
    zarr.create_array("a.zarr", shape=shape, chunks=chunks, dtype="u2")
    if cause is None:
        assert td.read("a.zarr").data.shape == shape
    else:
        with pytest.raises(ValueError, match=cause):
            td.read("a.zarr")


def test_a_chunk_that_holds_more_than_it_should():
    zarr.create_array("a.zarr", data=noisy(9, 8), zarr_format=2, compressors={"id": "zlib"})
    Path("a.zarr/0.0").write_bytes(zlib.compress(bytes(10**7)))
    with pytest.raises(ValueError, match="more than one chunk"):
        td.read("a.zarr").data.compute()


def test_too_many_channels_or_plans():
    with pytest.raises(ValueError, match="100,000 channels"):
        td.denoise(da.zeros((10**5, 8, 8)), axes="CYX")
    with pytest.raises(ValueError, match="1,000,000 slices to plan"):
        td.denoise(da.zeros((10**6, 8, 8)), per_slice=True)


def test_a_plain_tiff_needs_no_heavy_library():
    """Neither to read and write it, nor to denoise it with kernels from the cache."""
    td.write("a.tif", noisy(64, 64), spacing=(2, 2), units="um")
    assert CliRunner().invoke(app, ["denoise", "a.tif", "-o", "warm.tif"]).exit_code == 0
    code = """
import sys, napari_texden as td
td.write("b.tif", td.read("a.tif"))
print(*sys.modules)
from napari_texden.cli import app
assert app(["denoise", "a.tif", "-o", "c.tif", "-q"], standalone_mode=False) == 0
print(*sys.modules)
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    copying, denoising = (set(line.split()) for line in run.stdout.splitlines())
    assert not {"numba", "scipy"} & copying
    formats = {"pint", "ome_types", "zarr", "h5py", "mrcfile", "PIL"}
    assert not {*formats, "dask", "pandas", "skimage", "napari", "scipy.ndimage", "numba.np.linalg"} & denoising
    assert not {"scipy.optimize", "scipy.linalg", "scipy.sparse", "scipy.spatial", "sparse", "rich"} & denoising
    np.testing.assert_array_equal(td.read("c.tif").data, td.read("warm.tif").data)


def test_micro_manager_without_its_display_settings(data_dir):
    source = data_dir / "formats/ome_tiff/181003_multi_pos_time_course_1_MMStack.ome.tif"
    Path("a.ome.tif").write_bytes(source.read_bytes()[:16] + bytes(8) + source.read_bytes()[24:])
    with pytest.warns(UserWarning, match="display settings"):
        np.testing.assert_array_equal(td.read("a.ome.tif").data, td.read(source).data)


def misplace(tag):
    """Point a tag of the first page past the end of the file."""
    with tifffile.TiffFile("a.tif") as file:
        at = file.pages[0].tags[tag].offset + 8
    content = bytearray(Path("a.tif").read_bytes())
    struct.pack_into("<I", content, at, 10**9)
    Path("a.tif").write_bytes(content)


def test_a_lost_tag_is_fatal_only_if_the_pixels_need_it():
    tifffile.imwrite("a.tif", data := noisy(20, 24, 3, dtype="f4"), photometric="rgb", software="a long name")
    misplace("Software")
    with pytest.warns(UserWarning, match="A part of a.tif could not be read"):
        np.testing.assert_array_equal(td.read("a.tif").data, data)
    misplace("SampleFormat")
    with pytest.raises(ValueError, match="SampleFormat"):
        td.read("a.tif")


@pytest.mark.parametrize("description", [ome_xml("<Image>"), '{"shape": [3, 20, 20], }'])
def test_a_description_that_cannot_be_parsed_is_a_warning(description):
    write_pages("a.tif", noisy(3, 20, 20), description)
    with pytest.warns(UserWarning, match="could not be read"):
        np.testing.assert_array_equal(td.read("a.tif").data, noisy(3, 20, 20))


@pytest.mark.filterwarnings("ignore:A part of")
@pytest.mark.parametrize("dialect", ["script", "ome", "none"])
def test_a_cut_tiff_loses_only_the_series_that_lack_pixels(dialect):
    data = noisy(2, 3, 20, 20)
    if dialect == "script":
        for volume in data:
            tifffile.imwrite("a.tif", volume, append=True, photometric="minisblack", compression="zlib")
    else:
        images = "".join(ome_image(n, f'<TiffData IFD="{3 * n}" PlaneCount="3"/>', z=3) for n in range(2))
        write_pages("a.tif", data.reshape(6, 20, 20), ome_xml(images) if dialect == "ome" else None)
    with tifffile.TiffFile("a.tif") as file:
        end = file.pages[5].offset
    os.truncate("a.tif", end)
    if dialect != "none":
        np.testing.assert_array_equal(td.read("a.tif", series=0).data, data[0])
    with pytest.raises(ValueError, match="truncated"):
        td.read("a.tif", series=int(dialect != "none"))


def test_a_file_that_is_in_use_stays_and_the_result_is_kept(monkeypatch):
    def in_use(draft, target):
        raise PermissionError(13, "Access is denied", str(target))

    td.write("a.ome.tif", noisy(9, 8))
    monkeypatch.setattr(Path, "replace", in_use)  # As on Windows, while the file is mapped.
    for name in ("a_new.ome.tif", "a_new1.ome.tif"):
        with pytest.raises(PermissionError, match=f"saved as {name}.*close it"):
            td.write("a.ome.tif", noisy(9, 8, level=900))
    assert [level(td.read(path)) for path in sorted(Path().iterdir())] == [100, 900, 900]
