"""HDF5 as h5py, Fiji, ilastik, Imaris and BigDataViewer lay it out."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import dask.array as da
import h5py
import numpy as np
import pytest
from file_helpers import level, noisy, open_files, outputs

import napari_texden as td
from napari_texden.io import planes, plugin


@pytest.fixture(params=[False, True], ids=["loaded", "lazy"])
def lazy(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(planes, "LARGEST_LOADED", 10)
        monkeypatch.setattr(planes, "_CHUNK_SIDE", 16)
    return request.param


def save(path, data, attributes=None, name="data", **options):
    with h5py.File(path, "a") as file:
        file.create_dataset(name, data=data, **options).attrs.update(attributes or {})


def tags(keys, sizes=(0,) * 5):
    return json.dumps({"axes": [{"key": key, "resolution": size} for key, size in zip(keys, sizes, strict=False)]})


@pytest.mark.parametrize(
    ("shape", "attributes", "axes", "spacing", "unit"),
    [
        ((5, 20, 24), {}, "IYX", (None,) * 3, None),
        ((20, 24, 3), {}, "YXS", (None,) * 3, None),
        ((2, 5, 20, 24), {"element_size_um": np.float32([0.5, 0.2, 0.1])}, "IZYX", (None, 0.5, 0.2, 0.1), "micrometer"),
        ((20, 24), {"element_size_um": (1, 0.2, 0.1)}, "YX", (0.2, 0.1), "micrometer"),
        (
            (24, 20, 5, 2),
            {"axistags": tags("xyzc"), "element_size_um": (3, 2, 1)},
            "XYZC",
            (1, 2, 3, None),
            "micrometer",
        ),
        (
            (20, 24, 1),
            {"axistags": np.bytes_(tags("yxc", (4, 2, 0))), "axis_units": '{"x": "nm", "y": "nm"}'},
            "YXC",
            (4, 2, None),
            "nanometer",
        ),
        ((5, 20, 24), {"DIMENSION_LABELS": ["time", "y", "x"]}, "TYX", (None,) * 3, None),
        ((2, 20, 24), {"axes": "cyx"}, "CYX", (None,) * 3, None),
    ],
)
@pytest.mark.parametrize("options", [{}, {"compression": "gzip", "dtype": ">u2"}])
def test_axes_and_sizes(lazy, shape, attributes, axes, spacing, unit, options):
    save("a.h5", noisy(*shape), attributes, **options)
    image = td.read("a.h5")
    assert (image.axes, image.spacing, image.units[axes.index("X")]) == (axes, spacing, unit)
    assert hasattr(image.data, "dask") == lazy
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(image.data)), noisy(*shape))
    assert not open_files()


def test_each_image_is_a_series_and_tables_are_none(texden):
    with h5py.File("a.hdf5", "w", userblock_size=512) as file:
        file["t10/raw"], file["t2/raw"] = noisy(20, 24, level=300), noisy(3, 20, 24, level=200)
        file["points"], file["times"], file["text"], file["none"] = np.ones((50, 3)), np.ones(50), "a", h5py.Empty("f")
        file["t2/up"], file["alias"], file["twice"] = file["/"], h5py.SoftLink("/t2/raw"), file["t2"]
    assert [level(td.read("a.hdf5", series=name)) for name in (0, "t10/raw")] == [200, 300]
    texden("denoise a.hdf5 -o out")
    assert outputs() == ["a_s0_t2-raw_denoised.hdf5", "a_s1_t10-raw_denoised.hdf5"]


def test_deep_chunks_are_read_a_few_planes_at_a_time():
    save("a.h5", None, shape=(200, 2048, 2048), dtype="u2", chunks=(64, 128, 128), fillvalue=7)
    data = td.read("a.h5").data
    assert (data.chunksize[0], int(data[70, 5, 5])) == (8, 7)


def test_tags_that_do_not_fit_are_a_warning():
    save("a.h5", noisy(5, 20, 24), {"axistags": tags("tzyx")})
    with pytest.warns(UserWarning, match="axes of a.h5 could not be read"):
        assert td.read("a.h5").axes == "IYX"


def test_a_cut_file_is_refused():
    save("a.h5", noisy(5, 20, 24))
    Path("a.h5").write_bytes(Path("a.h5").read_bytes()[:-100])
    with pytest.raises(ValueError, match=r"a\.h5: it is truncated"):
        td.read("a.h5")


def test_compression_that_needs_a_plugin():
    save("a.h5", noisy(20, 24), **pytest.importorskip("hdf5plugin").LZ4())
    code = "import napari_texden as td; print(td.read('a.h5').data.sum())"
    assert int(subprocess.run([sys.executable, "-c", code], capture_output=True).stdout) == noisy(20, 24).sum()


def lead_to(way, target, name="data"):
    with h5py.File("in/a.h5", "w") as file:
        if way == "link":
            file["image"] = h5py.ExternalLink(target, name)
        else:
            layout = h5py.VirtualLayout((20, 24), "u2")
            layout[:] = h5py.VirtualSource(target, name, (20, 24))
            file.create_virtual_dataset("image", layout)


@pytest.mark.parametrize("way", ["link", "virtual"])
def test_links_are_followed_only_within_the_folder(lazy, tmp_path, way):
    Path("in/parts").mkdir(parents=True)
    save("out.h5", noisy(20, 24, level=900))
    save("in/parts/b.h5", noisy(20, 24))
    Path("in/alias.h5").symlink_to(tmp_path / "out.h5")
    with h5py.File("in/relay.h5", "w") as file:
        file["far"], file["data"] = h5py.ExternalLink("../out.h5", "/"), h5py.SoftLink("/far/data")
    for target in ("../out.h5", str(tmp_path / "out.h5"), "alias.h5", "relay.h5"):
        lead_to(way, target)
        with pytest.raises(ValueError, match="outside its folder"):
            td.read("in/a.h5")
    for target, name, cause in (("out.h5", "data", "not beside it"), ("a.h5", "image", "circle")):
        lead_to(way, target, name)  # The library would find the first in the working folder.
        with pytest.raises(ValueError, match=cause):
            td.read("in/a.h5")
    lead_to(way, "parts/b.h5")
    image = td.read("in/a.h5")
    assert (level(image), open_files()) == (100, [])
    if lazy:
        save("in/parts/b.h5", noisy(9, 8), name="more")
        with pytest.raises(ValueError, match=r"b\.h5 has changed"):
            level(image)


def test_a_link_that_is_refused_does_not_stop_the_rest():
    save("a.h5", noisy(20, 24))
    with h5py.File("a.h5", "a") as file:
        file["other"] = h5py.ExternalLink("../b.h5", "data")
    with pytest.warns(UserWarning, match="'other' of a.h5 is left out"):
        assert td.read("a.h5").series_count == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shape": (10**6, 10**6), "chunks": (64, 64)}, "pixels in a plane"),
        ({"shape": (10**6, 10**6, 8, 8), "chunks": (1, 1, 8, 8)}, "planes, and the limit"),
        ({"shape": (10**5, 10**5)}, "never written"),
        ({"shape": (20, 24), "external": "pixels.raw"}, "not followed"),
        ({"shape": (20,)}, "holds no image"),
    ],
)
def test_headers_that_promise_too_much(options, cause):
    save("a.h5", None, dtype="u2", **options)
    with pytest.raises(ValueError, match=cause):
        td.read("a.h5")


@pytest.mark.parametrize(
    ("axes", "keys"), [("ZYX", "zyx"), ("TZCYX", "tzcyx"), ("XYC", "cyx"), ("YXS", "yxc"), ("IYX", "zyx")]
)
def test_what_is_written_suits_ilastik_and_comes_back(axes, keys):
    data = noisy(*({"Y": 20, "X": 24}.get(letter, 3) for letter in axes), dtype="f4")
    spacing = tuple({"Z": 500.0, "Y": 200.0, "X": 100.0}.get(letter) for letter in axes)
    origin = tuple(size or 0.0 for size in spacing)
    td.write("a.h5", da.from_array(data, 7), axes=axes, spacing=spacing, units="nm", origin=origin)
    image = td.read("a.h5")
    np.testing.assert_array_equal(image.data, data)
    assert (image.axes, image.spacing, image.origin) == (axes, spacing, origin)
    with h5py.File("a.h5") as file:
        attributes, listed = file["data"].attrs, json.loads(file["data"].attrs["axistags"])["axes"]
        assert [(tag["key"], tag["typeFlags"]) for tag in listed] == [(c, {"t": 8, "c": 1}.get(c, 2)) for c in keys]
        assert file["data"].shape == tuple({"y": 20, "x": 24}.get(key, 3) for key in keys)
        sizes = [0.5 if "Z" in axes else 1, 0.2, 0.1]
        assert list(attributes.get("element_size_um", [])) == sizes


def characters(**values):
    return {key: np.frombuffer(str(value).encode("latin-1"), "S1") for key, value in values.items()}


def write_imaris(path, data):
    with h5py.File(path, "w") as file:
        for n, (t, c) in ((n, index) for n in range(2) for index in np.ndindex(data.shape[:2])):
            volume = data[t, c, :: n + 1, :: n + 1, :: n + 1]
            group = file.create_group(f"DataSet/ResolutionLevel {n}/TimePoint {t}/Channel {c}")
            group.create_dataset("Data", data=np.pad(volume, [(0, -k % 16) for k in volume.shape]), chunks=(4, 16, 16))
            group.attrs.update(characters(**{f"ImageSize{c}": k for c, k in zip("ZYX", volume.shape, strict=True)}))
        for c in range(data.shape[1]):
            name = f"dye µ{c}" if c else "(name not specified)"
            file.create_group(f"DataSetInfo/Channel {c}").attrs.update(characters(Name=name, Color="1.000 0.502 0.000"))
        extents = characters(ExtMin0=100, ExtMax0=112, ExtMin1=-5, ExtMax1=0, ExtMin2=0, ExtMax2=6, Unit="um")
        file.create_group("DataSetInfo/Image").attrs.update(extents)
        times = {f"TimePoint{t + 1}": f"2024-02-29 23:59:{2.5 * t:06.3f}" for t in range(len(data))}
        file.create_group("DataSetInfo/TimeInfo").attrs.update(characters(**times))
        file["Thumbnail/Data"] = noisy(64, 256, dtype="u1")


def test_imaris(lazy, monkeypatch):
    write_imaris("a.ims", data := noisy(11, 2, 3, 20, 24))
    image = td.read("a.ims")
    np.testing.assert_array_equal(image.data, data)
    assert (image.axes, image.spacing, image.series_count) == ("TCZYX", (2.5, None, 2, 0.25, 0.5), 1)
    assert image.origin[2:] == (1, -4.875, 100.25)
    assert image.channels == ((None, (255, 128, 0)), ("dye µ1", (255, 128, 0)))
    monkeypatch.setattr(plugin, "LARGEST_SINGLE_LEVEL", 16)
    levels, options, _ = plugin.get_reader("a.ims")("a.ims")[1]
    np.testing.assert_array_equal(levels[1], data[:, 1, ::2, ::2, ::2])
    assert (options["name"], options["scale"]) == ("a dye µ1", [2.5, 2, 0.25, 0.5])


def test_imaris_that_lacks_metadata_or_pixels(texden):
    write_imaris("a.ims", noisy(1, 2, 1, 20, 24))
    texden("denoise a.ims -o b.h5")
    assert (td.read("b.h5").axes, td.read("b.h5").channels[1].name) == ("CYX", "dye µ1")
    with h5py.File("a.ims", "a") as file:
        del file["DataSetInfo/Image"]
    with pytest.warns(UserWarning, match="pixel size of a.ims"):
        assert td.read("a.ims").spacing == (None,) * 3
    with h5py.File("a.ims", "a") as file:
        file["DataSet/ResolutionLevel 0/TimePoint 0/Channel 0"].attrs.update(characters(ImageSizeX=500))
    with pytest.raises(ValueError, match="truncated"):
        td.read("a.ims")


def test_bigdataviewer_data_that_is_named_signed_keeps_its_negative_values(lazy):
    data = np.arange(-720, 720, dtype="i2").reshape(3, 20, 24)
    save("a.h5", data, name="t00000/s00/0/cells")
    with h5py.File("a.h5", "a") as file:
        file.create_group("s00").attrs["dataType"] = "int16"
    with pytest.warns(UserWarning, match="XML file"):
        np.testing.assert_array_equal(td.read("a.h5").data, data)


def test_bigdataviewer(lazy):
    data = noisy(2, 2, 2, 3, 20, 24, level=40_000)  # Tiles, times and channels.
    setups = ""
    for number, (channel, tile) in enumerate(np.ndindex(2, 2)):
        for t, n in np.ndindex(2, 2):
            cells = data[tile, t, channel, :, :: n + 1, :: n + 1].view("i2")
            save("a.h5", cells, name=f"t{t:05}/s{number:02}/{n}/cells", chunks=(2, 8, 8))
        save("a.h5", np.array([[1.0, 1, 1], [2, 2, 1]]), name=f"s{number:02}/resolutions")
        setups += (
            f"<ViewSetup><id>{number}</id><size>24 20 3</size><voxelSize><unit>µm</unit><size>0.1 0.2 3</size>"
            f"</voxelSize><attributes><channel>{channel}</channel><tile>{tile}</tile><angle>0</angle></attributes>"
            "</ViewSetup>"
        )
    with pytest.warns(UserWarning, match="XML file"):
        assert td.read("a.h5", series="s03").series_count == 4
    names = "".join(f"<Channel><id>{n}</id><name>{name}</name></Channel>" for n, name in enumerate(("488", "RFP")))
    setups += f'<Attributes name="channel">{names}</Attributes>'
    xml = f"<SpimData><SequenceDescription><ViewSetups>{setups}</ViewSetups></SequenceDescription></SpimData>"
    Path("a.xml").write_text(xml, encoding="utf-8")
    image = td.read("a.h5", series="tile 1")
    np.testing.assert_array_equal(image.data, data[1])
    np.testing.assert_array_equal(image.coarser()[0].data, data[1, ..., ::2, ::2])
    assert (image.axes, image.spacing[2:], image.units[-1]) == ("TCZYX", (3, 0.2, 0.1), "micrometer")
    assert (image.series_count, [channel.name for channel in image.channels]) == (2, ["488", "RFP"])


def test_imaris_that_lacks_a_time_point():
    write_imaris("a.ims", data := noisy(4, 2, 3, 20, 24))
    with h5py.File("a.ims", "a") as file:
        del file["DataSet/ResolutionLevel 0/TimePoint 1"]
    data[1] = 0
    with pytest.warns(UserWarning, match="time points 1. They are read as 0"):
        image = td.read("a.ims")
    np.testing.assert_array_equal(image.data, data)
    assert image.spacing[0] == 2.5
