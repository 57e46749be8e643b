"""Evaluating graphs without compiling them, which takes seconds each."""

import pytensor
from pytensor.compile.mode import Mode

import copar_bayes as cb

PYTHON = Mode("py", None)


def run(outputs, inputs=None):
    """The outputs at {variable: value}."""
    inputs = inputs or {}
    return pytensor.function(list(inputs), outputs, mode=PYTHON, on_unused_input="ignore")(*inputs.values())


def public_copula(name, *parameters):
    family, _, suffix = name.rpartition("_")
    family, rotation = (family, [int(suffix)]) if suffix.isdigit() else (name, [])
    classes = {name.lower(): getattr(cb.copulas, name) for name in cb.copulas.__all__}
    return classes[family.replace("_", "")](*parameters, *rotation)


def public_margin(name, *parameters):
    return getattr(cb.margins, name.replace("lognormal", "log_normal").title().replace("_", ""))(*parameters)
