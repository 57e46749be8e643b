"""Every example in a docstring runs, in an empty folder, with `cb`, `np` and `pd` defined and nothing else."""

import ast
import doctest
import inspect
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import copar_bayes as cb

PACKAGE = Path(cb.__file__).parent
DEFINITIONS = (ast.ClassDef, ast.FunctionDef)


def docstrings(node, name):
    """The dotted name and string node of each docstring. Reading the source finds cached properties too."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Expr) and isinstance(child.value, ast.Constant) and isinstance(child.value.value, str):
            yield name, child.value
        else:
            yield from docstrings(child, f"{name}.{child.name}" if isinstance(child, DEFINITIONS) else name)


def examples():
    for path in sorted(PACKAGE.rglob("*.py")):
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        for name, docstring in docstrings(ast.parse(path.read_text("utf-8")), module):
            if ">>>" in docstring.value:
                yield pytest.param(path, name, docstring, id=name)


@pytest.mark.parametrize(("path", "name", "docstring"), list(examples()))
def test_example(path, name, docstring, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"cb": cb, "np": np, "pd": pd, "__name__": "__main__"}
    test = doctest.DocTestParser().get_doctest(docstring.value, names, name, str(path), docstring.lineno - 1)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    try:
        outcome = runner.run(test, out=report.append)
    finally:
        plt.close("all")
    if outcome.failed:
        pytest.fail("".join(report), pytrace=False)


def public_objects():
    """Everything that the API reference shows, by its public path."""
    for module in (cb, cb.copulas, cb.margins, cb.datasets):
        for name in module.__all__:
            public = getattr(module, name)
            yield f"{module.__name__}.{name}", public
            if inspect.isclass(public):
                for member, value in vars(public).items():
                    if not member.startswith("_") and (inspect.isroutine(value) or isinstance(value, property)):
                        yield f"{module.__name__}.{name}.{member}", getattr(public, member)


def test_every_public_name_and_member_has_a_docstring():
    undocumented = {path for path, public in public_objects() if not inspect.getdoc(public)}
    assert undocumented <= {"copar_bayes.COPAR.rv_op"}  # a hook for PyMC, not for users
