"""Prints the lowest version of each dependency that pyproject.toml allows, as pins for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"]:
    if lowest := re.match(r"([\w.-]+)[>=]=([\w.]+)", requirement):
        print(f"{lowest[1]}=={lowest[2]}")
    elif ";" not in requirement:
        raise SystemExit(f"{requirement} needs a lower bound.")
