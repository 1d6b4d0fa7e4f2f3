import os

import matplotlib
import pytest

from tests.support import DATA, ROOT

matplotlib.use("Agg")
os.environ.setdefault("SYMLANGEVIN_CACHE_DIR", str(ROOT / ".kernel_cache"))


@pytest.fixture
def data():
    """The folder of public data sets, which is not part of the project."""
    if not DATA.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return DATA
