"""Axes by name and by guess, NWB and NeXus, files in use, and large outputs."""

import subprocess
import sys
from pathlib import Path

import dask.array as da
import h5py
import numpy as np
import pytest
from file_helpers import level, noisy, open_files

import napari_texden as td
from napari_texden.io import plugin
from napari_texden.io.hdf5 import writing

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    ("shape", "attributes", "axes"),
    [
        ((6, 20, 24, 2), {}, "IYXC"),
        ((20, 24, 1), {}, "YXC"),
        ((20, 24, 4), {}, "YXC"),
        ((10, 12, 3), {}, "YXC"),
        ((6, 20, 24, 1), {"element_size_um": (3, 2, 1)}, "ZYXC"),
        ((2, 20, 24), {}, "IYX"),
        ((20, 24, 6), {"axes": ["y", "x", "channel"]}, "YXC"),
        ((20, 24, 6), {"axes": np.bytes_(["row", "column", "Time"])}, "YXT"),
        ((5, 20, 24, 6), {"axes": "frame, height, width, depth"}, "TYXZ"),
        ((20, 24, 6), {"axes": '["y", "x", "ch"]'}, "YXC"),
        ((3, 20, 24), {"dimension_names": ["rgb", "y", "x"]}, "SYX"),
        ((20, 24, 6), {"_ARRAY_DIMENSIONS": ["dim_0", "dim_1", "channel"]}, "YXC"),
        ((5, 20, 24, 2), {"DIMENSION_LABELS": ["time", "", "", ""]}, "TYXC"),
        ((20, 24, 6), {"axes": "zxt"}, "YXT"),
    ],
)
def test_axes(shape, attributes, axes):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("raw", data=noisy(*shape)).attrs.update(attributes)
    assert td.read("a.h5").axes == axes


def test_dimension_scales_name_axes_and_names_that_do_not_fit_are_a_warning():
    with h5py.File("a.h5", "w") as file:
        raw = file.create_dataset("raw", data=noisy(20, 24, 6))
        for axis, name, length in zip(raw.dims, ("y", "x", "time"), raw.shape, strict=True):
            file.create_dataset(name, data=np.arange(length)).make_scale()
            axis.attach_scale(file[name])
    assert td.read("a.h5").axes == "YXT"
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("raw", data=noisy(20, 24, 6)).attrs["axes"] = ["y", "x"]
    with pytest.warns(UserWarning, match="names 2 axes"):
        td.read("a.h5")


def test_the_largest_dataset_is_the_default_and_keeps_its_number():
    with h5py.File("a.h5", "w") as file:
        file["dark"], file["raw/img"] = noisy(20, 24, level=50), noisy(3, 20, 24)
    with pytest.warns(UserWarning, match="only 'raw/img'"):
        assert td.read("a.h5").series == 1
    assert level(td.read("a.h5", "/dark")) == level(td.read("a.h5", 0)) == 50
    assert plugin.layers_of("a.h5")[0][1]["name"] == "a raw/img"


def test_datasets_that_are_named_by_numbers(texden):
    with h5py.File("a.h5", "w") as file:
        for n in (1, 2, 3):
            file[str(n)] = noisy(20, 24, level=100 * n)
    with pytest.warns(UserWarning, match="Series 1 of a.h5 is '2'.*give '/1'"):
        assert level(td.read("a.h5", 1)) == 200
    assert level(td.read("a.h5", "1")) == level(td.read("a.h5", 0)) == 100
    assert "Warning" not in texden("denoise a.h5 --series /1 -o b.tif")
    assert level(td.read("b.tif")) == 100
    assert "give '/3'" in texden("denoise a.h5 --series 3 -o c.tif", code=1)


def test_nwb(texden):
    with h5py.File("a.nwb", "w") as file:
        file.attrs["nwb_version"] = "2.7.0"
        file.create_dataset("general/plane/grid_spacing", data=[1e-6, 2e-6, 5e-6]).attrs["unit"] = "meters"
        kinds = {"TwoPhotonSeries": (3, 20, 24, 3), "OnePhotonSeries": (4, 20, 24), "ElectricalSeries": (9000, 32)}
        for kind, shape in kinds.items():
            file.create_dataset(f"acquisition/{kind}/data", data=noisy(*shape)).parent.attrs["neurodata_type"] = kind
        file["acquisition/TwoPhotonSeries/imaging_plane"] = h5py.SoftLink("/general/plane")
        file.create_dataset("acquisition/TwoPhotonSeries/starting_time", data=0.0).attrs["rate"] = 4.0
        file["acquisition/OnePhotonSeries/timestamps"] = 7 + 0.1 * np.arange(4)
    with pytest.warns(UserWarning, match="2 series, and only 'acquisition/TwoPhotonSeries/data'"):
        image = td.read("a.nwb")
    assert (image.axes, image.spacing, image.units[1]) == ("TXYZ", (0.25, 1, 2, 5), "micrometer")
    assert (td.read("a.nwb", 0).axes, td.read("a.nwb", 0).spacing) == ("TXY", (0.1, None, None))
    texden("denoise a.nwb --series 1 -o b.tif")
    assert (td.read("b.tif").axes, td.read("b.tif").data.shape) == ("TXYZ", (3, 20, 24, 3))


@pytest.mark.parametrize("style", ["soft", "hard", "external", "old"])
def test_nexus(style):
    with h5py.File("frames.h5", "w") as file:
        file["data"] = noisy(20, 24, 6, level=200)
    with h5py.File("a.nxs", "w") as file:
        file["entry/a_flat"] = file["entry/other/counts"] = noisy(30, 20, 24)
        file["entry/instrument/data"] = noisy(20, 24, 6, level=200)
        links = {"soft": h5py.SoftLink("/entry/instrument/data"), "external": h5py.ExternalLink("frames.h5", "data")}
        file["entry/plot/counts"] = links.get(style, file["entry/instrument/data"])
        plot = file["entry/plot"]
        plot.attrs["NX_class"] = "NXdata"
        plot.create_dataset("x", data=3 + 0.5 * np.arange(24)).attrs["units"] = "um"
        plot.create_dataset("delay", data=2.0 * np.arange(6)).attrs["units"] = "ms"
        if style == "old":
            plot["counts"].attrs.update(signal=1, axes="y:x:delay")
        else:
            plot.attrs.update(signal="counts", axes=[".", "x", "delay"])
            file["entry/other"].attrs.update(NX_class="NXdata", signal="counts")
            file.attrs["default"], file["entry"].attrs["default"] = "entry", "plot"
    with pytest.warns(UserWarning, match="series, and only 'entry/"):
        image = td.read("a.nxs")
    assert (level(image), image.axes, image.spacing, image.origin[1]) == (200, "YXT", (None, 0.5, 2), 3)
    assert (image.units[1:], open_files()) == (("micrometer", "millisecond"), [])


def write_views(held, timepoints):
    with h5py.File("a.h5", "w") as file:
        for setup, points in enumerate(held):
            for t in points:
                file[f"t{t:05}/s{setup:02}/0/cells"] = np.full((2, 8, 8), t + 1, "i2")
    views = "".join(
        f"<ViewSetup><id>{n}</id><attributes><channel>{n}</channel></attributes></ViewSetup>" for n in (0, 1)
    )
    Path("a.xml").write_text(
        f"<a><SequenceDescription><ViewSetups>{views}</ViewSetups>{timepoints}</SequenceDescription></a>"
    )


RANGE, PATTERN = (
    '<Timepoints type="range"/>',
    '<Timepoints type="pattern"><integerpattern>{}</integerpattern></Timepoints>',
)


@pytest.mark.parametrize(
    ("held", "timepoints", "values"),
    [
        ([(0, 1, 3)] * 2, "", [[1, 1], [2, 2], [0, 0], [4, 4]]),
        ([(0, 1, 2), (0, 2)], "", [[1, 1], [2, 0], [3, 3]]),
        ([(0, 2)] * 2, RANGE, [[1, 1], [0, 0], [3, 3]]),
        ([(5, 25)] * 2, PATTERN.format("5-25:10"), [[6, 6], [0, 0], [26, 26]]),
    ],
)
def test_a_missing_time_point_keeps_its_place(held, timepoints, values):
    write_views(held, timepoints)
    with pytest.warns(UserWarning, match="lacks volumes at the time points"):
        assert td.read("a.h5").data[..., 0, 0, 0].tolist() == values


def test_every_tenth_time_point_has_no_gaps():
    write_views([(0, 10, 20)] * 2, PATTERN.format("0, 10, 20"))
    assert td.read("a.h5").data[:, 0, 0, 0, 0].tolist() == [1, 11, 21]


@pytest.mark.parametrize(
    "how", ["", ", libver='latest'); f.create_dataset('d', (9, 9), chunks=True); setattr(f, 'swmr_mode', True"]
)
def test_a_file_in_use_is_not_called_damaged(how):
    code = f"import h5py; f = h5py.File('a.h5', 'w'{how}); f.flush(); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with pytest.raises(ValueError, match=r"a\.h5: it is in use"):
            td.read("a.h5")
        other.communicate(b"\n")


@pytest.mark.parametrize(
    ("axes", "shape", "chunks"),
    [
        ("TZYX", (2, 19, 131, 257), (1, 10, 66, 86)),
        ("YXS", (301, 40, 3), (151, 40, 3)),
        ("CYX", (2, 9, 515), (1, 9, 172)),
    ],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_a_large_output_has_chunks(monkeypatch, axes, shape, chunks, lazy):
    monkeypatch.setattr(writing, "_LARGEST_UNCHUNKED", 1000)
    data = noisy(*shape)
    td.write("a.h5", da.from_array(data, (7, 7, 100, 200)[-len(shape) :]) if lazy else data, axes=axes)
    with h5py.File("a.h5") as file:
        assert file["data"].chunks == chunks
        np.testing.assert_array_equal(file["data"], data)


@pytest.mark.skipif(sys.platform == "win32", reason="It has no limit on a file's size")
def test_a_failed_write_is_an_os_error():
    code = """if True:
        import resource, signal, numpy as np, h5py, napari_texden as td
        td.write("warm.h5", np.ones((9, 9)))
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        for limit in (0, 1000, 100_000):
            for side in (400, 1500):
                resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
                try:
                    td.write("a.h5", np.ones((side, side), "f4"))
                except OSError as error:
                    print(error.filename, error.strerror)
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr, done.stdout) == (0, "", "a.h5 Cannot write: File too large\n" * 6)
    assert [path.name for path in Path().iterdir()] == ["warm.h5"]
