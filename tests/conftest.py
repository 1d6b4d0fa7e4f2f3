import gc
import os
import signal

import matplotlib
import pytest

from tests.seeds import shift_seeds
from tests.support import DATA, ROOT

matplotlib.use("Agg")
shift_seeds()
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job would ignore Ctrl-C.
gc.set_threshold(50_000, 20, 100)  # SymPy and Numba make millions of objects that stay.
os.environ.setdefault("SYMLANGEVIN_CACHE_DIR", str(ROOT / ".kernel_cache"))


@pytest.fixture
def data():
    """The folder of public data sets, which is not part of the project."""
    if not DATA.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return DATA
