"""Data that is not in memory, on dask and on a cluster."""

import os
import pickle
import platform
import subprocess
import sys
import threading
import time

import dask
import dask.array as da
import numpy as np
import psutil
import pytest
import zarr
from distributed import Client, LocalCluster
from helpers import add_noise, shapes
from typer.testing import CliRunner

import napari_texden as td
from napari_texden.arrays import sources
from napari_texden.cli import app
from napari_texden.pipeline.applying import lazy as lazy_module
from napari_texden.pipeline.applying import tiles
from napari_texden.pipeline.applying.job import Job
from napari_texden.pipeline.planning import sample


@pytest.mark.parametrize(
    ("shape", "chunks", "options"),
    [
        ((2, 150, 700), (1, 47, 301), {"method": "gilboa"}),
        ((70, 400, 3), (70, 90, 1), {"method": "mttv", "axes": "YXS"}),
        ((2, 90, 30, 30), (1, 7, 30, 11), {"method": "rof", "axes": "CZYX", "volumetric": True}),
    ],
)
def test_dask_gives_dask_with_the_same_values(shape, chunks, options, monkeypatch):
    monkeypatch.setattr(tiles, "_SLICE_SIDE", 64)
    monkeypatch.setattr(tiles, "_VOLUME_SIDE", 32)
    image = add_noise(np.indices(shape).sum(axis=0) // 40 % 2 * 100.0)
    eager, lazy = (td.denoise(array, **options) for array in (image, da.from_array(image, chunks)))
    assert lazy.recipe == eager.recipe
    assert isinstance(lazy.denoised, da.Array)
    assert lazy.denoised.npartitions > 1
    found = dask.compute(lazy.denoised, lazy.residual, *lazy.maps.values())
    np.testing.assert_array_equal(found, [eager.denoised, eager.residual, *eager.maps.values()])


def test_little_is_read_and_the_outputs_share_one_computation(monkeypatch):
    monkeypatch.setattr(sample, "_PIXELS", 1 << 16)
    reads, runs, run = [], [], Job.run

    def plane(block_id):
        reads.append(block_id[0])
        return add_noise(shapes(300, 300), seed=block_id[0])[None]

    monkeypatch.setattr(Job, "run", lambda *args: runs.append(1) or run(*args))
    stack = da.map_blocks(plane, chunks=((1,) * 5000, (300,), (300,)), meta=np.empty((0, 0, 0)))
    result = td.denoise(stack, "gilboa")
    assert len(reads) < 20 + 16  # So many neighbouring slices show whether it is a tomogram.
    assert not runs
    reads.clear()
    dask.compute(*(array[77] for array in (result.denoised, result.residual, *result.maps.values())))
    assert (reads, len(runs)) == ([77], 1)


def test_zarr_and_large_mapped_files_are_lazy(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_LARGEST_MAPPED", 100)
    image = add_noise(np.stack([shapes()] * 4))
    np.save(tmp_path / "a.npy", image.T.copy())
    mapped = np.load(tmp_path / "a.npy", mmap_mode="r").T[1:]
    for array in (mapped, zarr.array(image[1:], chunks=(1, 20, 20))):
        denoised = td.denoise(array, "rof").denoised
        assert isinstance(denoised, da.Array)
        np.testing.assert_array_equal(denoised, td.denoise(image[1:], "rof").denoised)
    assert len(pickle.dumps(sources.Pieces(mapped))) < 1000


def test_only_the_tasks_that_are_asked_for_are_made(monkeypatch):
    made, parts = [], lazy_module._parts
    monkeypatch.setattr(lazy_module, "_parts", lambda *args: made.append(1) or parts(*args))
    recipe = td.denoise(add_noise(np.stack([shapes(400, 400)] * 2)), "gaussian").recipe
    result = td.denoise(zarr.full((100_000, 400, 400), 7, chunks=(1, 400, 400)), recipe=recipe)
    assert np.asarray(result.denoised[54_321]).mean() == 7
    assert len(made) < 20


def test_a_lazy_prior_is_tiled_with_the_image():
    image, prior = add_noise(np.stack([shapes()] * 4)), shapes() > 150
    lazy = td.denoise(da.from_array(image, (1, 30, 30)), "gilboa", prior=da.from_array(prior, 25))
    np.testing.assert_array_equal(lazy.denoised, td.denoise(image, "gilboa", prior=prior).denoised)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_cluster_finishes_after_a_worker_is_killed(tmp_path):
    image = add_noise(np.stack([shapes(384, 384)] * 24)).astype(np.float32)
    td.write(tmp_path / "in.ome.zarr", image)
    expected, killed = td.denoise(image, "gilboa").denoised, []
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        pids, over = client.run(os.getpid), threading.Event()

        def kill_a_busy_worker():
            while not over.is_set() and not killed:
                for task in list(cluster.scheduler.tasks.values()):
                    if str(task.key).startswith("('texden-") and (busy := task.processing_on):
                        psutil.Process(pids[busy.address]).kill()
                        killed.append(task.key)
                        break
                time.sleep(0.005)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        arguments = [tmp_path / "in.ome.zarr", "-o", tmp_path / "out.mrc", "-m", "gilboa", "--maps"]
        outcome = CliRunner().invoke(app, ["denoise", *map(str, arguments), "--scheduler", cluster.scheduler_address])
        over.set()
        killer.join()
    assert outcome.exit_code == 0, outcome.output
    assert killed
    np.testing.assert_array_equal(td.read(tmp_path / "out.mrc").data, expected)


_FREED = """
import numpy as np
from napari_texden.numerics.memory import return_large_arrays

def resident():
    return int(open("/proc/self/status").read().split("VmRSS:")[1].split()[0]) >> 10

np.ones(30 << 20, np.uint8)  # Freeing it makes glibc keep arrays up to that size.
return_large_arrays()
before = resident()
pairs = [(np.ones(20 << 20, np.uint8), np.ones(1 << 20, np.uint8)) for _ in range(8)]
pairs = [small for _, small in pairs]
print(resident() - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="Only glibc keeps such arrays.")
def test_large_arrays_leave_the_process_when_freed():
    megabytes_kept = subprocess.run([sys.executable, "-c", _FREED], check=True, capture_output=True).stdout
    assert int(megabytes_kept) < 20


@pytest.mark.parametrize("temporal", [False, True])
def test_only_a_streamed_temporal_run_changes_the_allocator(monkeypatch, temporal):
    calls = []
    monkeypatch.setattr(lazy_module, "return_large_arrays", lambda: calls.append(1))
    movie = np.random.default_rng(0).normal(size=(8, 48, 48))
    td.denoise(da.from_array(movie), "rof", axes="TYX", temporal=temporal).denoised.compute()
    assert bool(calls) == temporal
