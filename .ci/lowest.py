"""Print the lowest release of each dependency that pyproject.toml allows, for pip."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
print(*(one.replace(">=", "==") for one in project["dependencies"]), sep="\n")
