"""Print pip constraints that hold every dependency at the oldest release that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for_users = [needs for extra, needs in extras.items() if extra not in ("test", "dev", "docs", "benchmarks")]
for requirement in sum(for_users, project["dependencies"]):
    name, floor = re.fullmatch(r"([\w-]+)(?:\[.*\])?>=([^,]+)(?:,<.+)?", requirement).groups()
    print(f"{name}=={floor}")
