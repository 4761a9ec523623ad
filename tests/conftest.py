import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from napari_texden.cli import app

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=15, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public test data, which is not part of the repository."""
    folder = os.environ.get("TEXDEN_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("TEXDEN_DATA does not name the folder of public test data")
    return Path(folder)


@pytest.fixture
def texden(tmp_path, monkeypatch):
    """Runs a command line in an empty folder, checks its exit code, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        outcome = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert outcome.exit_code == code, outcome.output
        return outcome.output

    return run
