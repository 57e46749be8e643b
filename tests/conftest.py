import matplotlib
import pytensor

matplotlib.use("Agg")
# PyMC 5 would spend minutes in the C compiler on PyMC's own Ops. The package's Ops run the same either way, and the
# examples, each in its own process, keep the default.
pytensor.config.cxx = ""
