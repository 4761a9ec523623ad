import pickle
import platform
import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from file_helpers import level, noisy, open_files, outputs
from vendor_helpers import write_czi, write_dm3, write_legacy_nd2, write_lif

import napari_texden as td
from napari_texden.io import planes, plugin, vendor

SAMPLES = {
    "czi_tcz.czi": (1, "TCZYX", (3, 2, 5, 170, 240), 0.0905767, "micrometer", ["LED555", "LED470"]),
    "czi_multi.czi": (2, "ZYX", (2, 251, 251), 0.195644, "micrometer", ["ChA"]),
    "nd2_cluster.nd2": (1, "TZCYX", (3, 10, 2, 31, 38), 0.167809, "micrometer", ["5-FAM/pH 9.0", "FM 4-64/2% CHAPS"]),
    "lif_xz.lif": (3, "TCYX", (20, 2, 128, 128), 0.140280, "micrometer", ["Green", "Red"]),
    "oib_test.oib": (1, "CYX", (3, 256, 256), 0.177, "micrometer", ["CH1", "Alexa Fluor 546", "TD1"]),
    "dm3_stem.dm3": (1, "YX", (68, 68), 0.248538, "nanometer", []),
    "dm4_3d.dm4": (1, "ZYX", (66, 65, 64), 2, "picometer", []),
    "emd_velox_stem.emd": (4, "YX", (128, 128), 0.0873708, "micrometer", ["HAADF"]),
}


def by_its_library(path):
    if path.suffix == ".czi" and sys.version_info >= (3, 14):
        return pytest.importorskip("czifile").imread(path, scene=0 if "multi" in path.name else None)
    if path.suffix == ".czi":
        with pytest.importorskip("pylibCZIrw.czi").open_czi(str(path)) as file:
            sizes = [file.total_bounding_box[letter][1] for letter in "TCZ"]
            return [
                file.read(plane=dict(zip("TCZ", index, strict=True)), scene=0 if "multi" in path.name else None)
                for index in np.ndindex(*sizes)
            ]
    if library := {".nd2": "nd2", ".lif": "liffile", ".oib": "oiffile"}.get(path.suffix):
        return pytest.importorskip(library).imread(str(path))
    return pytest.importorskip("rsciio.emd" if path.suffix == ".emd" else "rsciio.digitalmicrograph").file_reader(path)[
        0
    ]["data"]


@pytest.mark.parametrize("name", SAMPLES)
def test_samples_at_once_and_lazily(data_dir, monkeypatch, name):
    count, axes, shape, size, unit, names = SAMPLES[name]
    expected = np.reshape(by_its_library(path := data_dir / "vendor" / name), shape)
    image = td.read(path, series=0)
    assert (image.series_count, image.axes, image.units[-1]) == (count, axes, unit)
    assert (image.spacing[-1], [channel.name for channel in image.channels]) == (pytest.approx(size, 1e-5), names)
    np.testing.assert_array_equal(image.data, expected)
    monkeypatch.setattr(planes, "LARGEST_LOADED", 10)
    lazy = td.read(path, series=0).data
    assert isinstance(lazy, np.memmap) or hasattr(lazy, "dask")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(lazy)), expected)

    content = path.read_bytes()
    Path(name).write_bytes(content[: len(content) // 2])
    with pytest.raises(ValueError, match=name):
        [td.read(name, series=n) for n in range(count)]


def test_an_nd2_file_that_lacks_a_frame(data_dir):
    pytest.importorskip("nd2")
    content = (data_dir / "vendor/nd2_cluster.nd2").read_bytes()
    Path("a.nd2").write_bytes(content.replace(b"ImageDataSeq|17!", b"ImageLostSeq|17!"))
    with pytest.raises(ValueError, match="incomplete"):
        td.read("a.nd2")


def test_every_detector_is_denoised(texden, data_dir):
    pytest.importorskip("rsciio")
    shutil.copy(data_dir / "vendor/emd_velox_stem.emd", "a.emd")
    texden("denoise . -o out")
    assert outputs() == [f"a_s{n}_{name}_denoised.ome.tif" for n, name in enumerate(("HAADF", "DF2", "BF", "DF4"))]
    assert "only read" in texden("denoise a.emd -o b.emd", code=2)


def test_czi_scenes_of_tiles_and_colours(monkeypatch):
    czi = pytest.importorskip("pylibCZIrw.czi")
    mosaic, colours = noisy(2, 20, 60, 1), noisy(20, 30, 3, dtype="u1")
    with czi.create_czi("a.czi", compression_options="zstd1:") as file:
        for z, x in np.ndindex(2, 2):
            file.write(mosaic[z, :, 30 * x : 30 * x + 30].copy(), (30 * x - 7, 5), {"Z": z + 3}, scene=0)
        file.write(noisy(16, 16, 1, level=500), (0, 0), {"Z": 3}, scene=1)
    with czi.create_czi("b.czi") as file:
        file.write(colours)
    monkeypatch.setattr(planes, "LARGEST_LOADED", 10)
    monkeypatch.setattr(planes, "_CHUNK_SIDE", 16)
    np.testing.assert_array_equal(td.read("a.czi", series=0).data, mosaic[..., 0])
    assert (td.read("a.czi", series=1).axes, level(td.read("a.czi", series=1))) == ("YX", 500)
    np.testing.assert_array_equal(td.read("b.czi").data, colours[..., ::-1])


@pytest.mark.parametrize("samples", [1, 3])
def test_czi_tiles_that_overlap_and_leave_gaps(monkeypatch, samples):
    pytest.importorskip("napari_texden.io.vendor.czi")
    tiles, expected = noisy(2, 2, 20, 30, samples), np.zeros((2, 25, 50, samples))
    expected[:, 5:, 20:], expected[:, :20, :30] = tiles[:, 1], tiles[:, 0]
    places = [({"X": 20 * m - 7, "Y": 5 * m, "Z": z, "M": 1 - m, "S": 0}, tiles[z, m]) for z, m in np.ndindex(2, 2)]
    write_czi("a.czi", [*places, ({"X": 0, "Y": 0, "Z": 0, "M": 0, "S": 1}, noisy(16, 16, samples, level=500))])
    monkeypatch.setattr(planes, "LARGEST_LOADED", 10)
    monkeypatch.setattr(planes, "_CHUNK_SIDE", 16)
    np.testing.assert_array_equal(td.read("a.czi", series=0).data, expected[..., ::-1].squeeze())
    assert level(td.read("a.czi", series=1)) == 500


def test_a_berkeley_emd_file():
    with h5py.File("a.emd", "w") as file:
        file.attrs.update(version_major=0, version_minor=2)
        for name in ("one", "two"):
            group = file.create_group(f"data/{name}")
            group.attrs["emd_group_type"], group["data"] = 1, noisy(3, 9, 8)
            for n, (length, step) in enumerate([(3, 4.0), (9, 2.0), (8, 0.5)], 1):
                group[f"dim{n}"] = np.arange(length) * step
                group[f"dim{n}"].attrs.update(name="zyx"[n - 1], units="[n_m]")
    image = td.read("a.emd", series=1)
    np.testing.assert_array_equal(image.data, noisy(3, 9, 8))
    assert (image.axes, image.spacing, image.units[0]) == ("ZYX", (4, 2, 0.5), "nanometer")


def test_without_the_extra_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "liffile", None)
    monkeypatch.delitem(sys.modules, "napari_texden.io.vendor.lif", raising=False)
    Path("a.lif").write_bytes(b"p\0\0\0" * 9)
    with pytest.raises(ValueError, match=r"needs liffile.*pip install 'napari-texden\[vendor\]'"):
        td.read("a.lif")


def test_an_intel_mac_is_told_why_it_reads_no_czi(monkeypatch):
    for library, module in (("pylibCZIrw", "czi"), ("czifile", "czi_stand_in")):
        monkeypatch.setitem(sys.modules, library, None)
        monkeypatch.delitem(sys.modules, f"napari_texden.io.vendor.{module}", raising=False)
        monkeypatch.delattr(vendor, module, raising=False)
    monkeypatch.setattr(platform, "system", lambda: "Darwin")
    monkeypatch.setattr(platform, "machine", lambda: "x86_64")
    Path("a.czi").write_bytes(b"ZISRAWFILE")
    with pytest.raises(ValueError, match="no build for Intel Macs"):
        td.read("a.czi")


ORANGE = np.broadcast_to(np.uint8([204, 104, 24]), (6, 8, 3))
Z_LOOP = {"Type": 4, "LoopPars": {"Count": 3, "ZHome": 0.0, "ZStep": 0.7, "ZLow": 0.0, "ZHigh": 1.4}}
T_LOOP = {"Type": 8, "LoopPars": {"Period": {"a0": {"Count": 3, "Start": 0.0, "Period": 0.0, "Duration": 0.0}}}}


@pytest.mark.parametrize("kind", ["lif", "lif with red first", "dm3", "legacy nd2"])
def test_orange_is_orange(kind):
    pytest.importorskip({"lif": "liffile", "dm3": "rsciio", "leg": "nd2"}[kind[:3]])
    if kind.startswith("lif"):
        tags, stored = ((3, 2, 1), ORANGE[..., ::-1]) if kind == "lif" else ((1, 2, 3), ORANGE)
        write_lif(name := "a.lif", [(tags, [(1, 8, 3), (2, 6, 24)], stored.tobytes())])
    elif kind == "dm3":
        write_dm3(name := "a.dm3", np.full((6, 8), 0xCC6818, "i4"), ("nm", "nm"))
    else:
        write_legacy_nd2(name := "a.nd2", np.tile(ORANGE, (3, 1, 1, 1, 1)), ["colour"], Z_LOOP)
    image = td.read(name)
    assert image.axes.endswith("YXS")
    np.testing.assert_array_equal(image.data.reshape(-1, 6, 8, 3)[0], ORANGE)


def test_what_is_known_of_the_samples_from_elsewhere(data_dir):
    for library in ("nd2", "napari_texden.io.vendor.czi", "rsciio"):
        pytest.importorskip(library)
    folder = data_dir / "vendor"
    assert td.read(folder / "nd2_orange_rgb.nd2").data.mean((0, 1)) == pytest.approx((204, 104, 24), abs=1.5)
    assert td.read(folder / "czi_time_stamps.czi").along("T")[:2] == (pytest.approx(6.046, abs=0.01), "second")
    with pytest.warns(UserWarning, match="frame times"):
        assert td.read(folder / "nd2_no_frame_times.nd2", series=1).data.shape == (3, 4, 2, 20, 33)
    cube = td.read(folder / "dm4_spectrum_cube.dm4")
    assert (cube.axes, cube.data.shape, cube.spacing[0]) == ("IYX", (670, 3, 3), None)
    shutil.copy(folder / "emd_velox_eds.emd", "a.emd")
    image = td.read("a.emd", series="HAADF")
    assert (image.series_count, image.data.shape, image.units[0], open_files()) == (5, (16, 16), "nanometer", [])


def test_velox_frames_whose_description_is_lost(data_dir):
    pytest.importorskip("rsciio")
    Path("a.emd").write_bytes((data_dir / "vendor/emd_velox_stem.emd").read_bytes())
    with h5py.File("a.emd", "a") as file:
        group = next(iter(file["Data/Image"].values()))
        del group["Data"], group["Metadata"]
        group["Data"] = noisy(3, 20, 24).transpose(1, 2, 0)
    with pytest.warns(UserWarning, match="pixel size and detectors"):
        image = td.read("a.emd", series=0)
    np.testing.assert_array_equal(image.data, noisy(3, 20, 24))
    assert image.axes == "TYX"


@pytest.mark.parametrize(("loop", "letter", "step"), [(Z_LOOP, "Z", 0.7), (T_LOOP, "T", 1.5)])
def test_legacy_nd2_has_sizes_and_channels(loop, letter, step):
    pytest.importorskip("nd2")
    write_legacy_nd2("a.nd2", data := noisy(3, 2, 20, 24), ["DAPI", "GFP"], loop)
    image = td.read("a.nd2")
    np.testing.assert_array_equal(image.data, data)
    assert (image.axes, image.spacing) == (f"{letter}CYX", (step, None, 0.25, 0.25))
    assert image.channels == (("DAPI", (255, 0, 0)), ("GFP", (255, 0, 0)))


@pytest.mark.parametrize("fault", ["short", "cut"])
def test_one_short_image_of_a_lif_stops_no_other(texden, fault):
    pytest.importorskip("liffile")
    data, axes = noisy(3, 20, 24, dtype="u1"), [(1, 24, 1), (2, 20, 24), (3, 3, 480)]
    write_lif(
        "a.lif", [((0,), axes, data.tobytes()), ((0,), axes, data.tobytes()[: 500 if fault == "short" else None])]
    )
    Path("a.lif").write_bytes(Path("a.lif").read_bytes()[: -100 if fault == "cut" else None])
    image = td.read("a.lif", series=0)
    np.testing.assert_array_equal(image.data, data)
    assert (image.axes, image.spacing) == ("ZYX", pytest.approx((1, 1, 1)))
    assert len(plugin.layers_of("a.lif")) == 1
    with pytest.raises(ValueError, match=r"\(series 1\): it is truncated"):
        plugin.layers_of("a.lif", 1)
    texden("denoise a.lif -o out", code=1)
    assert len(outputs()) == 1


@pytest.mark.parametrize(
    ("shape", "units", "tags", "axes", "spacing"),
    [
        ((5, 6, 8), ("nm", "nm", "nm"), {}, "ZYX", (2, 2, 2)),
        ((5, 6, 8), ("s", "nm", "nm"), {"Signal": "CL"}, "TYX", (2, 2, 2)),
        ((5, 6, 8), ("nm", "nm", "nm"), {"Format": "Spectrum image"}, "IYX", (None, 2, 2)),
        ((5, 6, 8), ("keV", "nm", "nm"), {}, "IYX", (None, 2, 2)),
        ((6, 8, 5), ("nm", "nm", "eV"), {"Format": "Spectrum image"}, "IYX", (None, 2, 2)),
        ((6, 8), ("nm", "nm"), {"Signal": "CL", "Format": "Spectrum image"}, "YX", (2, None)),
        ((6, 8), ("nm", "nm"), {"Signal": "CL"}, "YX", (2, 2)),
    ],
)
def test_a_spectrum_in_dm_is_no_length(shape, units, tags, axes, spacing):
    pytest.importorskip("rsciio")
    write_dm3("a.dm3", noisy(*shape, dtype="f4"), units, tags)
    image = td.read("a.dm3")
    assert (image.axes, image.spacing, image.data.shape[-2:]) == (axes, spacing, (6, 8))


def write_berkeley(group, axes):
    """Axes are name:unit:length, in the order in which they are stored."""
    axes = [axis.split(":") for axis in axes.split()]
    with h5py.File("a.emd", "w") as file:
        group = file.create_group(group)
        group.attrs["emd_group_type"], group["data"] = 1, noisy(*(int(length) for *_, length in axes))
        for n, (name, unit, _) in enumerate(axes, 1):
            group[f"dim{n}"] = [0, 0.5]
            group[f"dim{n}"].attrs.update(name=name, units=unit)


@pytest.mark.parametrize(
    ("stored", "axes", "shape", "unit"),
    [
        ("width:[n_m]:30 height:[n_m]:20 z:[n_m]:3", "ZYX", (3, 20, 30), "nanometer"),
        ("z:[n_m]:3 height:[n_m]:20 width:[n_m]:30", "ZYX", (3, 20, 30), "nanometer"),
        ("R_x:[Å]:30 R_y:[Å]:20 bin_outer_angle:[mrad]:3", "IYX", (3, 20, 30), "angstrom"),
        ("a:[n_m]:20 b:[n_m]:30 d:[s]:3", "TYX", (3, 20, 30), "nanometer"),
        ("a:[n_m]:20 b:[n_m]:30 Wavelength:[n_m]:3", "IYX", (3, 20, 30), "nanometer"),
        ("R_x:[n_m]:2 R_y:[n_m]:3 Q_x:[n_m^-1]:20 Q_y:[n_m^-1]:30", "IIYX", (2, 3, 20, 30), "1/nm"),
    ],
)
def test_the_plane_of_an_emd_file_goes_by_roles_and_units(stored, axes, shape, unit):
    write_berkeley("data/one", stored)
    image = td.read("a.emd")
    assert (image.axes, image.data.shape, image.units[-1], open_files()) == (axes, shape, unit, [])


@pytest.mark.parametrize(("group", "stored"), [("data/one", "u::3 v::20 w::30"), ("signals/one", "w::30 v::20 u::3")])
def test_a_guess_at_the_plane_is_called_one(group, stored):
    write_berkeley(group, stored)
    with pytest.warns(UserWarning, match=r"As a guess, they are v \(20\) and w \(30\)"):
        assert td.read("a.emd").data.shape == (3, 20, 30)
