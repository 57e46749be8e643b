import gc
import importlib
import signal

import matplotlib
import pytensor

matplotlib.use("Agg")
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore the tests' Ctrl-C
# PyMC 5 would spend minutes in the C compiler on PyMC's own Ops. The package's Ops run the same either way, and the
# README and the notebooks, each in its own process, keep the default.
pytensor.config.cxx = ""
pytensor.config.traceback__limit = 0  # it would record the stack at each variable that is made
gc.set_threshold(200_000, 30, 30)  # by default the collector would keep visiting the objects of PyMC and Numba


def pytest_collection_modifyitems(items):
    """Start the longest files first, so that no worker is left to finish one of them alone."""
    items.sort(key=lambda item: item.path.name not in ("test_notebooks.py", "test_examples.py"))


def pytest_configure():
    """ArviZ writes a file when first imported each day. Do that before the workers start, or they would race."""
    importlib.import_module("arviz")
