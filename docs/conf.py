"""Sphinx settings. Nothing is fetched, to build or to read, unless MNE_TRIALVAR_ONLINE=1."""

import os
import re
import warnings

import mne

import mne_trialvar

ONLINE = os.environ.get("MNE_TRIALVAR_ONLINE") == "1"

project = "mne-trialvar"
author = copyright = "The mne-trialvar contributors"
version = release = mne_trialvar.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.intersphinx",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "sphinx_gallery.gen_gallery",
    "numpydoc",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
toc_object_entries_show_parents = "hide"
default_role = "literal"

autodoc_typehints = "none"  # the docstrings give types, with shapes and units
numpydoc_show_class_members = False
numpydoc_validation_checks = {"GL06", "GL07", "PR01", "PR02", "PR04", "PR07", "PR10"}
numpydoc_validation_exclude = {
    r"\.(get_params|set_params|set_output|set_fit_request|fit_transform|__\w+__)$"
}

# Links within the package must resolve; those to other packages can only when online.
nitpicky = True
nitpick_ignore_regex = [("py:.*", r"(mne|sklearn|numpy|scipy|pandas|matplotlib|joblib)\..*")]
intersphinx_mapping = {}
if ONLINE:
    intersphinx_mapping = {
        "matplotlib": ("https://matplotlib.org/stable", None),
        "mne": ("https://mne.tools/stable", None),
        "numpy": ("https://numpy.org/doc/stable", None),
        "pandas": ("https://pandas.pydata.org/docs", None),
        "sklearn": ("https://scikit-learn.org/stable", None),
    }

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_theme_options = {"header_links_before_dropdown": 6, "navbar_align": "left"}
html_sidebars = {"index": []}

executed = r"plot_\w+\.py"
for recording in "eeglab", "n400":
    try:
        getattr(mne_trialvar.datasets, f"fetch_{recording}")(download=ONLINE)
    except OSError:
        executed = rf"(?!plot_\d+_{recording}){executed}"

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "auto_tutorials",
    "filename_pattern": executed,
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "remove_config_comments": True,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
}
mne.set_log_level("warning")
warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
# The usual format would put the builder's paths on the pages.
warnings.formatwarning = lambda message, category, *_, **__: f"{category.__name__}: {message}\n"


def escape_shapes(app, what, name, obj, options, lines):
    """Keep a fitted attribute in a shape, such as (n_components_,), from being read as a link."""
    for k, line in enumerate(lines):
        head, shape, rest = line.partition(", shape (")
        lines[k] = head + shape + re.sub(r"(?<=\w)_\b", r"\\_", rest)


def setup(app):
    app.connect("autodoc-process-docstring", escape_shapes, priority=100)  # before numpydoc
