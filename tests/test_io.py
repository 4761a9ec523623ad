import csv
import gzip
import io
import json
import re

import dask.array as da
import mrcfile
import numpy as np
import PIL.Image
import pytest
import tifffile
import zarr

import napari_texden as td
from napari_texden.io import planes, raw
from napari_texden.io.image import Image
from napari_texden.io.tiff.writing import create_tiff


def values(shape, dtype="f4"):
    return np.random.default_rng(0).integers(0, 100, shape).astype(dtype)


def make_mrc(path, data, patch=None, **header):
    with mrcfile.new(path, data) as file:
        for name, value in header.items():
            file.header[name] = value
    content = bytearray(path.read_bytes())
    for offset, replacement in (patch or {}).items():
        content[offset : offset + len(replacement)] = replacement
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("dtype", ["i1", "i2", "f4", "u2", "f2", ">i2", ">f4"])
@pytest.mark.parametrize("name", ["a.mrc", "a.REC", "a.map.gz", "a.Mrc.BZ2"])
def test_mrc_round_trip_is_valid(tmp_path, dtype, name):
    data = values((3, 5, 7), dtype)
    td.write(tmp_path / name, data, axes="ZYX", spacing=(0.3, 0.2, 0.1), units="nm", origin=(1, -2, 3))
    assert mrcfile.validate(tmp_path / name, io.StringIO())
    back = td.read(tmp_path / name)
    np.testing.assert_array_equal(back.data, data)
    assert (back.axes, back.units, back.data.dtype.str[1:]) == ("ZYX", ("angstrom",) * 3, data.dtype.str[1:])
    np.testing.assert_allclose([back.spacing, back.origin], [(3, 2, 1), (10, -20, 30)])
    assert isinstance(back.data, np.memmap) == (name.count(".") == 1)


def test_mrc_with_slightly_wrong_headers(tmp_path):
    data = values((2, 3, 4), ">i2")
    no_id_and_wrong_stamp = {208: b"\0\0\0\0DD\0\0"}
    image = td.read(make_mrc(tmp_path / "a.st", data, no_id_and_wrong_stamp, cella=(-4, 0, 0)))
    np.testing.assert_array_equal(image.data, data)
    assert (image.axes, image.spacing) == ("IYX", (None,) * 3)


def test_mrc_permuted_axes_and_extended_header(tmp_path):
    data = values((2, 3, 4))
    with mrcfile.new(tmp_path / "a.map", data) as file:
        file.set_extended_header(np.zeros(160, "V1"))
        file.header.mapc, file.header.mapr, file.header.maps = 3, 1, 2
    np.testing.assert_array_equal(td.read(tmp_path / "a.map").data, data.transpose(2, 0, 1))


@pytest.mark.parametrize(("flags", "expected"), [(0, 200), (1, -56)])
def test_imod_says_whether_bytes_are_signed(tmp_path, flags, expected):
    stamp = {152: np.array([1146047817, flags], "<i4").tobytes()}
    assert td.read(make_mrc(tmp_path / "a.rec", np.full((2, 2), -56, "i1"), stamp)).data[0, 0] == expected


def test_particles_are_never_a_volume(tmp_path):
    assert td.read(make_mrc(tmp_path / "a.mrcs", values((3, 4, 5)), ispg=1)).axes == "IYX"


@pytest.mark.parametrize("ending", [".tif", ".ome.tif", ".btf", ".ome.zarr"])
@pytest.mark.parametrize(
    ("axes", "shape"),
    [
        ("YX", (5, 7)),
        ("ZYX", (3, 5, 7)),
        ("YXS", (5, 7, 3)),
        ("IYXS", (2, 5, 7, 4)),
        ("TZCYX", (2, 1, 3, 5, 3)),
        ("CZYX", (2, 3, 5, 1)),
    ],
)
@pytest.mark.parametrize("dtype", ["u1", "i2", "f8"])
def test_axes_and_calibration_survive(tmp_path, ending, axes, shape, dtype):
    spacing = tuple({"T": 2.0, "Z": 0.5, "Y": 0.125, "X": 0.25}.get(letter) for letter in axes)
    units = tuple({"T": "second"}.get(c, "micrometer") if size else None for c, size in zip(axes, spacing, strict=True))
    data = values(shape, dtype)
    td.write(tmp_path / f"a{ending}", da.from_array(data, 3), axes=axes, spacing=spacing, units=units)
    back = td.read(tmp_path / f"a{ending}")
    np.testing.assert_array_equal(back.data, data)
    assert (back.axes, back.spacing, back.units) == (axes, spacing, units)
    assert back.data.dtype == ("f4" if dtype == "f8" else dtype)


def test_six_axes_go_in_a_plain_tiff(tmp_path):
    td.write(
        tmp_path / "a.tif", data := values((2, 3, 2, 2, 5, 7)), axes="ZIITYX", spacing=(3, 0, 0, 0, 1, 1), units="um"
    )
    back = td.read(tmp_path / "a.tif")
    np.testing.assert_array_equal(back.data, data)
    assert (back.axes, back.spacing[0]) == ("ZIITYX", 3)


def test_fiji_sees_a_calibrated_hyperstack(tmp_path):
    td.write(tmp_path / "a.tif", values((2, 3, 5, 7), "f8"), axes="CZYX", spacing=(None, 2, 0.5, 0.5), units="um")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert (file.series[0].axes, file.series[0].dtype, file.pages[0].resolution) == (
            "ZCYX",
            np.float32,
            (2, 2),
        )
        assert (file.imagej_metadata["spacing"], file.imagej_metadata["unit"]) == (2, "micron")


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
def test_a_tiff_beyond_four_gigabytes_opens(tmp_path, name):
    """The file is sparse: only its last slice is written."""
    image = Image.of(da.zeros((300, 2048, 2048), dtype="f4"), "ZYX")
    create_tiff(tmp_path / name, image, name).target[np.s_[299:, :, :]] = np.ones((1, 2048, 2048))
    back = td.read(tmp_path / name)
    assert (back.axes, back.data.shape, back.data[-1, -1, -1], back.data[-2, -1, -1]) == (
        "ZYX",
        (300, 2048, 2048),
        1,
        0,
    )


@pytest.mark.parametrize(("version", "marker"), [("0.4", ".zattrs"), ("0.5", "zarr.json")])
def test_ome_zarr_versions(tmp_path, version, marker):
    td.write(
        tmp_path / "a.zarr",
        values((2, 5, 7)),
        axes="ZYX",
        spacing=(2, 1, 1),
        units="nm",
        ome_zarr_version=version,
    )
    assert f'"version": "{version}"' in json.dumps(json.loads((tmp_path / "a.zarr" / marker).read_text()))
    del zarr.open_group(tmp_path / "a.zarr").attrs["texden"]  # The standard's own fields are enough.
    back = td.read(tmp_path / "a.zarr")
    assert (back.axes, back.spacing, back.units[0]) == ("ZYX", (2, 1, 1), "nanometer")


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_large_tiff_is_not_loaded(tmp_path, monkeypatch, compression):
    monkeypatch.setattr(planes, "LARGEST_LOADED", 10)
    tifffile.imwrite(tmp_path / "a.tif", data := values((5, 20, 30), "u2"), compression=compression)
    lazy = td.read(tmp_path / "a.tif").data
    assert isinstance(lazy, da.Array if compression else np.memmap)
    np.testing.assert_array_equal(lazy, data)


@pytest.mark.parametrize(("shape", "dtype"), [((9, 8), "u2"), ((9, 8, 3), "u2"), ((9, 8, 4), "u1"), ((9, 8, 2), "u1")])
def test_png_round_trip(tmp_path, shape, dtype):
    td.write(
        tmp_path / "a.png",
        data := values(shape, dtype) * (600 if dtype == "u2" else 2),
        axes="YXS"[: len(shape)],
    )
    np.testing.assert_array_equal(td.read(tmp_path / "a.png").data, data)


@pytest.mark.parametrize("ending", [".png", ".tif"])
def test_a_palette_becomes_its_colours(tmp_path, ending):
    picture = PIL.Image.fromarray(values((9, 8, 3), "u1")).quantize(16)
    picture.save(tmp_path / f"a{ending}")
    image = td.read(tmp_path / f"a{ending}")
    np.testing.assert_array_equal(image.data, picture.convert("RGB"))
    assert image.axes == "YXS"


def test_an_integer_type_rounds_and_clips(tmp_path):
    td.write(tmp_path / "a.npy", np.array([[-3, 1.6, 300, np.nan]]), dtype="uint8")
    assert td.read(tmp_path / "a.npy").data.tolist() == [[0, 2, 255, 0]]
    with pytest.raises(ValueError, match="JPEG cannot hold float32"):
        td.write(tmp_path / "a.jpg", values((4, 4)))


@pytest.mark.parametrize("name", ["a.mrc", "a.mrc.gz", "a.tif", "a.ome.tif", "a.btf", "a.png", "a.jpg", "a.npy"])
@pytest.mark.parametrize("kept", [0, 0.01, 0.6])
def test_a_cut_file_is_named_with_its_cause(tmp_path, name, kept):
    td.write(tmp_path / name, values((90, 80) if name[-3:] in ("png", "jpg") else (6, 40, 50), "u1"))
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content[: int(kept * len(content))])
    with pytest.raises(ValueError, match=f"{name}.*{'truncated' if kept else 'empty'}"):
        td.read(tmp_path / name)


def test_a_header_that_claims_too_much_allocates_nothing(tmp_path):
    path = make_mrc(tmp_path / "a.mrc", values((2, 3, 4)), {0: np.array([2**20] * 3, "<i4").tobytes()})
    (tmp_path / "a.mrc.gz").write_bytes(gzip.compress(path.read_bytes()))
    for name in ("a.mrc", "a.mrc.gz"):
        with pytest.raises(ValueError, match="header describes"):
            td.read(tmp_path / name)


def test_mislabelled_and_unsafe_files(tmp_path):
    td.write(tmp_path / "a.png", values((40, 40), "u1"))
    np.save(tmp_path / "objects.npy", np.array([[{}]]))
    (tmp_path / "b.tif").write_bytes((tmp_path / "a.png").read_bytes())
    (tmp_path / "c.mrc").write_text("not an image " * 200)
    (tmp_path / "d.zarr").mkdir()
    (tmp_path / "e.docx").write_text("x")
    causes = {
        "b.tif": "a PNG file",
        "c.mrc": "no MRC",
        "d.zarr": "no Zarr",
        "e.docx": "no format",
        "objects.npy": "objects",
    }
    for name, cause in causes.items():
        with pytest.raises(ValueError, match=f"{name}: .*{cause}"):
            td.read(tmp_path / name)
    with pytest.raises(FileNotFoundError, match="absent"):
        td.read(tmp_path / "absent.tif")


def test_a_full_disk_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    td.write(tmp_path / "a.tif", data := values((4, 4)))

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(raw.RawTarget, "__setitem__", full)
    with pytest.raises(OSError, match=r"No space.*a\.tif"):
        td.write(tmp_path / "a.tif", data + 1)
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]
    np.testing.assert_array_equal(td.read(tmp_path / "a.tif").data, data)


def test_a_folder_that_is_no_store_is_never_replaced(tmp_path):
    (tmp_path / "a.zarr").mkdir()
    with pytest.raises(OSError, match="no Zarr store"):
        td.write(tmp_path / "a.zarr", values((4, 4)))


def test_every_public_file_reads_and_denoises(data_dir):
    with (data_dir / "files.tsv").open(encoding="utf-8") as listing:
        rows = [
            r for r in csv.DictReader(listing, delimiter="\t") if r["file"].startswith(("formats", "cryoem", "volume"))
        ]
    rows = [row for row in rows if row["shape"]]  # The others are tables of metadata.
    assert len(rows) > 50
    for row in rows:
        image = td.read(data_dir / row["file"], series=0 if "multi_size" in row["file"] else None)
        data = np.asarray(image.data)
        if "palette" not in row["file"] and not re.search(
            "multifile-Z[2-5]", row["file"]
        ):  # Listed as they are stored.
            assert sorted(data.shape) == sorted(map(int, row["shape"].strip("()").split(","))), row["file"]
            expected = [float(end) for end in row["range"].split("..")]
            np.testing.assert_allclose([data.min() * 1.0, data.max() * 1.0], expected, rtol=1e-3, err_msg=row["file"])
        data = data[tuple(slice({"Y": 96, "X": 96, "S": 4}.get(letter, 2)) for letter in image.axes)]
        assert np.isfinite(td.denoise(data, "rof", axes=image.axes, iterations=8).denoised).all(), row["file"]
