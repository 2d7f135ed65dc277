import os

import pytest

# The product promises to run without a C compiler, so no test may use one.
os.environ["XSUITE_CFFI_FORBID_COMPILE"] = "1"
os.environ["MPLBACKEND"] = "Agg"
# The tests already run one process a core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    os.environ["STRIPLINE_CACHE"] = str(tmp_path_factory.mktemp("cache"))
