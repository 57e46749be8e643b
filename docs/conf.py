"""Sphinx settings, for `make docs`.

The source folder is the repository's root, so that a relative link works both on the site and in the repository.
"""

import inspect
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

import copar_bayes

project = "copar_bayes"
release = copar_bayes.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
]
root_doc = "docs/index"
include_patterns = ["docs/*.md", "docs/api/*.rst", "notebooks/*.ipynb", "CHANGELOG.md", "CONTRIBUTING.md"]
exclude_patterns = [".*", "build"]
templates_path = [str(Path(__file__).parent / "_templates")]  # autosummary would look under the source folder

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run the notebooks, and `make notebooks` refreshes their outputs
nb_merge_streams = True

default_role = "code"
# These functions differ from a class only by case, which the file systems of macOS and Windows ignore.
autosummary_filename_map = {
    f"{project}.{name}": f"{project}.{name}-function" for name in ("backtest", "forecast", "stack")
}
autodoc_mock_imports = ["sktime"]  # an optional extra, which would cap pandas and NumPy
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types, in words
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = project
html_theme_options = {"footer_start": [], "secondary_sidebar_items": ["page-toc"], "navbar_align": "left"}
html_sidebars = {root_doc: []}
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_extra_path = ["_root"]
html_copy_source = False
copybutton_exclude = ".linenos, .gp, .go"


def hide_private_constructors(app: Sphinx, what: str, name: str, *rest: Any) -> tuple[str, None] | None:
    """Of the package's top-level classes, users make only the model and the distribution. The rest are results."""
    module, _, short = name.rpartition(".")
    is_result = what == "class" and module == project and not short.endswith(("CoparModel", "COPAR", "Warning"))
    return ("", None) if is_result else None


def show_own_constructor(app: Sphinx, what: str, name: str, obj: Any, *rest: Any) -> tuple[str, None] | None:
    """The forecaster would show the signature of its mocked base class."""
    if not name.endswith("CoparForecaster"):
        return None
    _, *parameters = inspect.signature(obj.__init__).parameters.values()
    return str(inspect.Signature([one.replace(annotation=one.empty) for one in parameters])), None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-signature", show_own_constructor)
    app.connect("autodoc-process-signature", hide_private_constructors)
