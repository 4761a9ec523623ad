"""Arrays of other libraries, and the cache of kernels."""

import importlib
import sys
from pathlib import Path

import dask.array as da
import h5py
import numpy as np
import pytest
from file_helpers import noisy

import napari_texden as td
from napari_texden.arrays import layout
from napari_texden.numerics import compiler


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_a_lazy_mask_is_a_hole(dtype):
    data = noisy(40, 48, dtype=dtype)
    data[10:20, 10:20] = 9999
    lazy = da.ma.masked_equal(da.from_array(data, 16), 9999)
    result = np.asarray(td.denoise(lazy, "gaussian").denoised)
    np.testing.assert_array_equal(np.isnan(result), data == 9999)
    assert np.nanmax(result) < 120
    td.write("a.tif", lazy)
    np.testing.assert_array_equal(np.isnan(td.read("a.tif").data), data == 9999)


@pytest.mark.parametrize("chunks", [None, (1, 16, 16)])
@pytest.mark.parametrize("large", [False, True])
def test_an_h5py_dataset_is_an_array(monkeypatch, chunks, large):
    monkeypatch.setattr(layout, "LARGEST_EAGER", 10 if large else 10**6)
    data = noisy(2, 40, 48)
    with h5py.File("a.h5", "w") as file:
        dataset = file.create_dataset("raw", data=data, dtype=">u2", chunks=chunks)
        result = td.denoise(dataset, "gaussian").denoised
        assert hasattr(result, "dask") == large
        np.testing.assert_allclose(result, td.denoise(data, "gaussian").denoised, atol=1e-3)
        td.write("b.mrc", dataset)
    np.testing.assert_array_equal(td.read("b.mrc").data, data)
    with pytest.raises(ValueError, match="file is closed"):
        td.denoise(dataset)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("start", "name", "dtype"),
    [
        (2**24, "a.tif", "i4"),
        (2**31, "a.ome.tif", "u4"),
        (2**40, "a.zarr", "i8"),
        (2**60, "a.h5", "i8"),
        (9, "a.mrc", "f4"),
    ],
)
def test_64_bit_labels_stay_apart(lazy, start, name, dtype):
    labels = start + np.arange(20 * 24, dtype="i8").reshape(20, 24)
    td.write(name, da.from_array(labels, 8) if lazy else labels)
    np.testing.assert_array_equal(np.asarray(td.read(name).data), labels.astype(dtype), strict=True)


@pytest.mark.parametrize(("name", "labels"), [("a.tif", np.int64(2**40)), ("a.mrc", np.int32(2**25))])
def test_labels_that_a_format_cannot_hold_are_a_warning(name, labels):
    with pytest.warns(UserWarning, match="labels may merge"):
        td.write(name, np.full((8, 8), labels))


@pytest.mark.filterwarnings("error:The data is")
def test_a_binned_result_is_written_quietly():
    td.write("a.mrc", noisy(64, 64), spacing=(1.5, 1.5))
    image = td.read("a.mrc")
    td.write("b.mrc", td.denoise(image.data, "gaussian", bin=2), like=image)
    assert td.read("b.mrc").spacing == (3, 3)


def test_a_kernel_is_compiled_anew_when_what_it_takes_from_another_file_changes(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(compiler, "_SHARED_SOURCES", (*compiler._SHARED_SOURCES, "vectors.txt"))
    start = "from napari_texden.numerics.compiler import kernel, subkernel\n"
    Path("outer.py").write_text(f"{start}import inner\nfrom sizes import N\nrun = kernel(lambda x: inner.f(x) + N)")

    def run(factor, added, vectors=""):
        Path("inner.py").write_text(f"{start}f = subkernel(lambda x: {factor} * x)")
        Path("sizes.py").write_text(f"N = {added}")
        Path("vectors.txt").write_text(vectors)
        compiler._source.cache_clear()
        importlib.invalidate_caches()
        kernel = importlib.import_module("outer").run
        outcome = kernel(10), bool(kernel.stats.cache_hits)
        for name in ("outer", "inner", "sizes"):
            del sys.modules[name]
        return outcome

    outcomes = [run(2, 1), run(2, 1), run(3, 1), run(3, 2), run(3, 2, "wider")]
    assert outcomes == [(21, False), (21, True), (31, False), (32, False), (32, False)]
    assert all(Path(name).is_file() for name in compiler._SHARED_SOURCES)
