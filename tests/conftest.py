import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--redraw", action="store_true", help="keep the pictures that samples save")


@pytest.fixture(scope="session")
def data_dir():
    folder = Path(os.environ.get("EXPFA_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (folder / "reference.json").exists():
        reason = f"no real data sets in {folder}; set EXPFA_DATA"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return folder


@pytest.fixture(scope="session")
def reference(data_dir):
    return json.loads((data_dir / "reference.json").read_text())
