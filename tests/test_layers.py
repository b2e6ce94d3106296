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
    "_numerics _formats",
    "_model _papers",
    "_scan",
    "_boundary",
    "_plots io _simulation datasets",
    "_estimators",
    "_inference _account _averaging",
    "_group",
    "_statistics _storage",
    "_report",
    "__init__",
    "_cli",
    "__main__",
]
LAYERS = {name: level for level, names in enumerate(ORDER) for name in names.split()}
ON_ARRAYS = LAYERS["_scan"]  # the highest layer that knows nothing of MNE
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


def faults(source, module):
    def layer(name):
        package = [*name.split("."), "__init__"][1]
        return LAYERS[
            "__init__" if package in mne_trialvar.__all__ and package not in LAYERS else package
        ]

    found = []
    for name in sorted(used_names(source, module.rpartition(".")[0])):
        top = name.partition(".")[0]
        if top == "mne_trialvar":
            inside = name.split(".")[:2] == module.split(".")[:2]
            wrong = not inside and layer(name) >= layer(module)
            wrong |= not inside and bool(re.match(r"mne_trialvar\._model\.[a-z_]+\.", name))
        else:
            wrong = layer(module) <= ON_ARRAYS and top in NUMERICS_NEVER_IMPORT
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
        ("_numerics", "from .._boundary import trials"),
        ("_model", "from .._papers import weeda"),
        ("_scan", "import pandas"),
        ("_estimators", "from .._model.em import iterate"),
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
