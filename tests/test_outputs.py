"""Writing a batch's outputs loses nothing, and leaves nothing that is not true of them."""

import asyncio
import errno
import threading
from pathlib import Path

import dask
import h5py
import numpy as np
import pytest
from batch_helpers import noise, texden, touch
from typer.testing import CliRunner

import napari_texden as td
from napari_texden.batch.denoising import denoise_files
from napari_texden.batch.running import Batch
from napari_texden.cli import app
from napari_texden.io import placing
from napari_texden.io.omezarr.store import DraftStore
from napari_texden.pipeline.options import Options


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    td.write("a.tif", noise())


def contents():
    return {str(path): path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize(
    "words",
    [
        "master.h5 -o out/a_denoised.h5 --overwrite",
        "a.tif master.h5 -o out --format h5 --overwrite",
        "a.tif --twin master.h5 -o out/a_denoised.h5 --overwrite",
    ],
)
def test_a_file_that_any_input_links_to_is_not_overwritten(words):
    with h5py.File(touch("out/a_denoised.h5"), "w") as part, h5py.File("master.h5", "w") as master:
        part["d"], master["d"] = noise(1), h5py.ExternalLink("out/a_denoised.h5", "d")
    before = Path("out/a_denoised.h5").read_bytes()
    assert "a file that an input links to" in texden(words).stderr
    assert Path("out/a_denoised.h5").read_bytes() == before


@pytest.mark.parametrize("ending", ["tif", "zarr"])
@pytest.mark.parametrize("flag", ["", "overwrite", "skip_existing"])
def test_of_two_runs_to_one_output_neither_loses_its_result(ending, flag):
    def overtake(options, *_):
        assert texden(f"a.tif --strength 2 --residual --overwrite -o b.{ending}").exit_code == 0
        return options

    if flag == "overwrite":
        texden(f"a.tif --strength 3 -o b.{ending}")
    batch, once = Batch(["a.tif"], Path(f"b.{ending}"), **{flag: True} if flag else {}), iter([overtake])
    (outcome,) = denoise_files(
        batch, Options(method="gaussian"), residual=True, adjust=lambda own, *_: next(once, lambda same: same)(own)
    )
    if flag == "skip_existing":
        assert outcome.outdated and not outcome.error and not list(Path().glob("*new*"))
    else:
        assert f"saved as b_new.{ending}" in str(outcome.error)
    for stem, strength in {"b": 2, "b_new": 1}.items() if outcome.error else [("b", 2)]:
        expected = td.denoise(noise(), "gaussian", strength=strength)
        assert td.Recipe.load(f"{stem}.{ending}.recipe.json").strength == strength
        np.testing.assert_array_equal(td.read(f"{stem}.{ending}").data, expected.denoised)
        np.testing.assert_array_equal(td.read(f"{stem}_residual.{ending}").data, expected.residual)
    assert not list(Path().glob(".texden*"))


def test_runs_take_turns_but_do_not_wait_for_ever(monkeypatch):
    writer = threading.Thread(target=td.write, args=("b.npy", noise()))
    with placing._turn_for(Path("b.npy")):
        writer.start()
        writer.join(0.2)
        assert not Path("b.npy").exists()
        monkeypatch.setattr(placing, "_PATIENCE", 0.02)
        td.write("b.npy", noise())
    writer.join()
    assert sorted(contents()) == ["a.tif", "b.npy"]


@pytest.mark.parametrize("ending", ["tif", "ome.tif", "mrc", "ome.zarr", "h5"])
def test_an_old_residual_and_old_maps_go_with_their_result(ending):
    texden(f"a.tif --residual --maps --flatten 8 -o b.{ending}")
    assert Path(f"b_background.{ending}").exists()
    done = texden(f"a.tif --strength 2 --overwrite -o b.{ending}")
    assert f"b_residual.{ending} is from an earlier run" in done.stderr
    assert sorted(path.name for path in Path().iterdir()) == ["a.tif", f"b.{ending}", f"b.{ending}.recipe.json"]


def test_what_may_be_a_users_own_stays_with_a_warning():
    texden("a.tif --residual -o b.tif")
    assert "Delete it" in texden("b_residual.tif --overwrite -o b.tif").stderr and Path("b_residual.tif").exists()
    td.write("b_residual.tif", noise(1))
    assert "Delete it" in texden("a.tif --overwrite -o b.tif").stderr and Path("b_residual.tif").exists()
    for flag in ("--table", "--overwrite"):
        done = CliRunner().invoke(app, ["segment", "a.tif", "-o", "m.tif", flag])
    assert "m_objects.csv is from an earlier run" in done.stderr and Path("m_objects.csv").exists()


@pytest.mark.parametrize("ending", ["tif", "zarr"])
@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()], ids=repr)
def test_if_the_last_move_fails_the_old_files_are_all_back(monkeypatch, ending, failure):
    def failing(draft, target, replace=Path.replace):
        if target.name == f"b.{ending}":
            raise failure
        return replace(draft, target)

    texden(f"a.tif --residual -o b.{ending}")
    before = contents()
    monkeypatch.setattr(Path, "replace", failing)
    assert texden(f"a.tif --residual --strength 2 --overwrite -o b.{ending}").exit_code
    assert contents() == before


def test_a_full_disk_leaves_no_part_of_a_zarr_folder(monkeypatch):
    """The first chunk fails while the second is still on its way."""
    started, failed, done = (threading.Event() for _ in range(3))

    async def full(store, key, value, write=DraftStore.set):
        if key == "0/c/0/0/0":
            await asyncio.to_thread(started.wait, 5)
            raise OSError(errno.ENOSPC, "No space left on device")
        if key != "0/c/1/0/0":
            return await write(store, key, value)
        started.set()
        await asyncio.to_thread(failed.wait, 5)
        try:
            return await write(store, key, value)
        finally:
            done.set()

    monkeypatch.setattr(DraftStore, "set", full)
    with dask.config.set(num_workers=2), pytest.raises(OSError, match="No space"):
        td.write("b.zarr", noise(shape=(2, 32, 32)))
    failed.set()
    assert done.wait(5) and list(contents()) == ["a.tif"]
