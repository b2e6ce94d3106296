"""Imports point down only, and reach only the public names of other packages."""

import ast
import re
import sys
import tomllib
from importlib.util import resolve_name
from pathlib import Path

import pytest

import mne_trialvar

ROOT = Path(__file__).parents[1]
SOURCES = sorted((ROOT / "mne_trialvar").rglob("*.py"))
# From the bottom up. The packages of one layer do not import each other.
ORDER = [
    "_numerics",
    "_model _papers",
    "_input",
    "_plots io _simulation datasets",
    "_diagnostics.model",
    "_decomposition",
    "_diagnostics",
    "_estimators",
    "_statistics.likelihood",
    "_statistics.subject",
    "_group",
    "_statistics _storage",
    "_report",
    "__init__",
    "_cli",
    "__main__",
]
LAYERS = {name: level for level, names in enumerate(ORDER) for name in names.split()}
ON_ARRAYS = LAYERS["_model"]  # the highest layer that knows nothing of MNE
UPWARD = {"mne_trialvar._estimators.saving": "_storage"}  # the format lists the estimators
NUMERICS_NEVER_IMPORT = {"mne", "pandas", "matplotlib"}
# Without an underscore, but not in MNE's documented API either.
UNDOCUMENTED = re.compile(r"mne\.(fixes|parallel|utils\.(?!(warn|logger)\b))")


def used_names(source, package):
    """The dotted names that source imports, also lazily, or reaches through an import."""
    tree, bound, names = ast.parse(source), {}, set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                top = alias.name.partition(".")[0]
                bound[alias.asname or top] = alias.name if alias.asname else top
                names.add(alias.name)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                bound[alias.asname or alias.name] = f"{module}.{alias.name}"
                names.add(f"{module}.{alias.name}")
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and re.fullmatch(r"[\w.]+", dotted := ast.unparse(node)):
            first, _, rest = dotted.partition(".")
            if first in bound:
                names.add(f"{bound[first]}.{rest}")
    return names


def part_of(name):
    """The entry of ``ORDER`` that a dotted name lies in."""
    parts = [*name.split(".")[1:], "__init__"]
    return next((one for one in (".".join(parts[:2]), parts[0]) if one in LAYERS), "__init__")


def faults(source, module):
    found, own = [], part_of(module)
    for name in sorted(used_names(source, module.rpartition(".")[0])):
        top = name.partition(".")[0]
        if top == "mne_trialvar":
            allowed = part_of(name) in (own, UPWARD.get(module))
            wrong = not allowed and LAYERS[part_of(name)] >= LAYERS[own]
        else:
            wrong = LAYERS[own] <= ON_ARRAYS and top in NUMERICS_NEVER_IMPORT
            wrong = wrong or re.search(r"\._(?!_)", name) or UNDOCUMENTED.match(name)
            wrong = wrong or name == "importlib.import_module"  # which this test could not follow
        if wrong:
            found.append(name)
    return found


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def test_source_keeps_to_the_layers():
    assert len(SOURCES) > 20
    found = {module_name(p): faults(p.read_text("utf-8"), module_name(p)) for p in SOURCES}
    assert {module: names for module, names in found.items() if names} == {}


@pytest.mark.parametrize(
    ("layer", "source"),
    [
        ("_numerics", "import mne"),
        ("_numerics", "from .._input import trials"),
        ("_model", "from .._papers import weeda"),
        ("_papers", "import pandas"),
        ("_decomposition", "from .._estimators import base"),
        ("_plots", "def f():\n from .._estimators.base import TrialEstimator"),
        ("_estimators", "from .. import simulate_epochs"),
        ("_group", "from .._statistics.conditions import compare_conditions"),
        ("_statistics", "from .._storage import files"),
        ("_estimators", "from importlib import import_module"),
        ("_cli", "from sklearn.utils._param_validation import Interval"),
        ("_cli", "import mne\nmne.io.pick._picks_to_idx()"),
        ("_cli", "from mne.utils import ProgressBar"),
    ],
)
def test_faults_are_found(layer, source):
    assert faults(source, f"mne_trialvar.{layer}.example")


def test_every_imported_package_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    required = [*project["dependencies"], *extras["dask"], *extras["datasets"], *extras["eeglab"]]
    declared = {
        re.match(r"[\w-]+", line)[0].replace("scikit-learn", "sklearn") for line in required
    }
    imported = {
        name.partition(".")[0]
        for path in SOURCES
        for name in used_names(path.read_text("utf-8"), module_name(path).rpartition(".")[0])
    }
    assert imported - sys.stdlib_module_names - declared == {"mne_trialvar"}


def test_public_names_are_listed_and_documented():
    assert all(hasattr(mne_trialvar, name) for name in mne_trialvar.__all__)  # imports them
    public = {name for name in vars(mne_trialvar) if not name.startswith("_")}
    assert public == set(mne_trialvar.__all__)
    reference = (ROOT / "docs" / "api.rst").read_text("utf-8")
    assert {name for name in public if not re.search(rf"^ +{name}\b", reference, re.M)} == set()
