from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture(scope="session")
def real_data():
    """The folder of real market data, which is kept beside the repository because much of it is a vendor's."""
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the real market data in ../shared/data, which is not part of the repository")
    return SHARED / "data"
