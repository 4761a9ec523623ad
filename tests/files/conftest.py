import pytest
from typer.testing import CliRunner

from napari_texden.cli import app


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def texden():
    """Runs a command. Denoising takes the quickest method, since only the files matter here."""

    def run(line, code=0):
        quick = ["-m", "gaussian", "--noise", "5"] * (line.startswith("denoise") and " -m " not in line)
        outcome = CliRunner().invoke(app, line.split() + quick, catch_exceptions=False)
        assert outcome.exit_code == code, outcome.output
        return outcome.output

    return run
