"""Print each requirement of the library and of its plot and excel extras, pinned to its lowest version."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["plot"], *extras["excel"]):
    print(requirement.replace(">=", "=="))
