import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from file_helpers import level, noisy, outputs

import napari_texden as td
from napari_texden.io import planes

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


def test_a_berkeley_emd_file():
    with pytest.importorskip("h5py").File("a.emd", "w") as file:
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
    Path("a.lif").write_bytes(b"p\0\0\0" * 9)
    with pytest.raises(ValueError, match=r"pip install 'napari-texden\[vendor\]'"):
        td.read("a.lif")
