import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import add_noise, shapes
from typer.testing import CliRunner

import napari_texden as td
from napari_texden.batch import denoising
from napari_texden.cli import app

NOISY = add_noise(shapes()).clip(0, 255).astype(np.uint8)


@pytest.fixture
def texden(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()
    td.write("in/a.tif", NOISY, spacing=(0.5, 0.5), units="um")

    def run(line, code=0):
        outcome = CliRunner().invoke(app, line.split() if isinstance(line, str) else line, catch_exceptions=False)
        assert outcome.exit_code == code, outcome.output
        return outcome.output

    return run


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.parametrize("largest_eager", [10, 10**9])
def test_denoise_writes_everything_and_the_recipe_replays(texden, tmp_path, monkeypatch, largest_eager):
    monkeypatch.setattr(denoising, "_LARGEST_EAGER", largest_eager)
    texden("denoise in/a.tif -o out/b.tif -m gilboa --set window=3 --strength 1.5 --residual --maps")
    assert names(tmp_path / "out") == [
        "b.tif",
        "b.tif.recipe.json",
        "b_S.tif",
        "b_lambda.tif",
        "b_residual.tif",
    ]
    expected, written = td.denoise(NOISY, "gilboa", window=3, strength=1.5), td.read("out/b.tif")
    np.testing.assert_array_equal(written.data, expected.denoised)
    np.testing.assert_array_equal(td.read("out/b_S.tif").data, expected.maps["S"])
    assert (written.spacing, written.units[0]) == ((0.5, 0.5), "micrometer")
    texden("denoise in/a.tif -o c.mrc --recipe out/b.tif.recipe.json --keep-dtype")
    np.testing.assert_array_equal(td.read("c.mrc").data, expected.denoised.round())


def test_a_batch_survives_a_bad_file_and_resumes(texden, tmp_path):
    (tmp_path / "in/[bold]broken.tif").write_bytes(b"")
    (tmp_path / "in/notes.txt").write_text("no image")
    td.write("in/z.png", NOISY)
    output = texden("denoise in -o out -m rof", code=1)
    assert "[bold]broken.tif: it is empty" in output
    assert "1 of 3 files failed" in output
    (tmp_path / "in/[bold]broken.tif").unlink()
    (tmp_path / "out/z_denoised.tif").unlink()
    assert "--overwrite" in texden("denoise in/a.tif -o out -m rof", code=1)
    assert texden("denoise in/* -o out -m rof --skip-existing").count("skipped") == 1
    assert (tmp_path / "out/z_denoised.tif").exists()
    texden("denoise in -o out -m li --overwrite")
    assert td.Recipe.load("out/a_denoised.tif.recipe.json").method == "li"


@pytest.mark.parametrize(
    ("before", "now", "said"),
    [
        ("", "--strength 2", "strength 1.0, not 2.0"),
        ("", "-m li", "method rof, not li"),
        ("--bin 2", "", "bin 2, not 1"),
        ("--noise 9", "--noise 12", "another noise model"),
        ("--noise 9", "", "another noise model"),
        ("--noise 9.123456789", "", "another noise model"),
        ("--noise gaussian", "", "another noise model"),
        ("--noise 9 --bin 2", "--noise 9 --bin 2", None),
        ("--noise poisson", "--noise poisson", None),
        ("--no-defects", "--no-defects", None),
    ],
)
def test_an_output_with_other_settings_is_not_taken_for_done(texden, tmp_path, before, now, said):
    texden(f"denoise in/a.tif -o out -m rof {before}")
    made = (tmp_path / "out/a_denoised.tif").read_bytes()
    output = texden(f"denoise in/a.tif -o out -m rof {now} --skip-existing")
    assert f"other settings ({said})" in output if said else "other settings" not in output
    assert (tmp_path / "out/a_denoised.tif").read_bytes() == made


def test_inputs_never_share_an_output(texden, tmp_path):
    (tmp_path / "in/more").mkdir()
    td.write("in/more/A.tif", NOISY)
    td.write("in/a.png", NOISY)
    texden("denoise in/**/*.* in/a.tif -o out -m gaussian")
    assert [n for n in names(tmp_path / "out") if n.endswith(".tif")] == [
        "a_png_denoised.tif",
        "a_tif_denoised.tif",
        "more_A_denoised.tif",
    ]
    assert "Give a folder" in texden("denoise in -o one.tif", code=2)


def test_an_input_is_never_overwritten(texden, tmp_path):
    (tmp_path / "link.tif").symlink_to(tmp_path / "in/a.tif")
    for target in ("in/a.tif", "in/../in/a.tif", "link.tif"):
        assert "overwrite an input" in texden(f"denoise in/a.tif -o {target} --overwrite", code=1)
    for _ in range(2):
        texden("denoise in -o in -m gaussian --overwrite --residual")
    assert len(names(tmp_path / "in")) == 4
    np.testing.assert_array_equal(td.read("in/a.tif").data, NOISY)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-m nope", "Unknown method"),
        ("-m rof --set weight=-1", "weight"),
        ("--set workers=2", "unknown parameter"),
        ("--set quality", "NAME=VALUE"),
        ("--noise pink", "Unknown noise"),
        ("-m li --volumetric", "2D method"),
        ("--recipe absent.json", "absent.json"),
        ("--format gif", "Unknown --format"),
        ("--overwrite --skip-existing", "contradict"),
    ],
)
def test_bad_options_stop_before_any_file(texden, tmp_path, options, message):
    assert message in texden(f"denoise in -o out {options}", code=2)
    assert not (tmp_path / "out").exists()


def test_volumetric_uses_the_spacing_and_spares_particles(texden):
    stack = add_noise(np.stack([shapes(24, 24)] * 6))
    td.write("v.tif", stack, axes="ZYX", spacing=(3, 1, 1), units="nm")
    td.write("p.mrcs", stack)
    assert "particles" in texden("denoise v.tif p.mrcs -o out -m rof --volumetric", code=1)
    assert td.Recipe.load("out/v_denoised.tif.recipe.json").spacing == (3, 1, 1)
    texden("denoise p.mrcs -o out -m rof --volumetric --axes ZYX")


def test_segment_compare_and_methods(texden, tmp_path):
    td.write("truth.png", shapes() > 150)
    td.write("clean.tif", shapes())
    dice = td.dice(td.segment(NOISY, min_size=9, fill_holes=True).mask, shapes() > 150)
    assert f"Dice {dice:.4f}" in texden(
        "segment in/a.tif -o m.tif --min-size 9 --fill-holes --labels --truth truth.png"
    )
    np.testing.assert_array_equal(td.read("m.tif").data, td.segment(NOISY, min_size=9, fill_holes=True).labels())
    assert "psnr" in texden("compare in/a.tif -m rof,gaussian --reference clean.tif --truth truth.png -o t.csv")
    assert len((tmp_path / "t.csv").read_text().splitlines()) == 3
    assert "theta=null" in texden("methods")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can be without a display")
def test_view_says_that_it_needs_a_display(texden, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    assert "needs a display" in texden("view", code=2)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGTERM")
def test_an_interrupt_leaves_no_file(tmp_path):
    np.lib.format.open_memmap(tmp_path / "big.npy", "w+", np.uint8, (40, 1024, 1024))[:] = add_noise(shapes(1024, 1024))
    line = [sys.executable, "-m", "napari_texden", "denoise", "big.npy", "-o", "out", "-m", "nlm"]
    with subprocess.Popen(line, cwd=tmp_path) as process:
        while process.poll() is None and not list(tmp_path.glob("out/.*/draft")):
            time.sleep(0.02)
        process.send_signal(signal.SIGTERM)
    assert process.returncode != 0
    assert names(tmp_path / "out") == []


STUCK = {
    "in C, holding the interpreter lock": "print(flush=True); libc.pthread_mutex_lock(lock)",
    "in a pool thread": "ThreadPoolExecutor().submit(lambda: (print(flush=True), threading.Event().wait())).result()",
}


@pytest.mark.skipif(sys.platform != "linux", reason="needs SIGTERM, and a mutex that is all zeros")
@pytest.mark.parametrize("where", STUCK)
@pytest.mark.parametrize("signals", [("SIGINT", "SIGINT"), ("SIGTERM", "SIGTERM"), ("SIGINT", "SIGTERM")])
def test_a_second_interrupt_ends_a_command_that_is_stuck(where, signals):
    code = f"""
import ctypes, signal, threading
from concurrent.futures import ThreadPoolExecutor
from napari_texden.cli import app, main
signal.signal(signal.SIGINT, signal.default_int_handler)
libc, lock = ctypes.PyDLL(None), ctypes.create_string_buffer(64)
libc.pthread_mutex_lock(lock)
@app.command()
def stuck():
    {STUCK[where]}
main()
"""
    with subprocess.Popen([sys.executable, "-c", code, "stuck"], stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            for name in signals:
                with pytest.raises(subprocess.TimeoutExpired):
                    process.wait(0.3)
                process.send_signal(getattr(signal, name))
            assert process.wait(60) != 0
        finally:
            process.kill()
