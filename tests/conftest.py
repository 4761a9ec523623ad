import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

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
