"""Prints constraints.txt from the report of `pip install --dry-run`. Run by `make constraints`."""

import json
import sys
from pathlib import Path

report = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
versions = {item["metadata"]["name"].lower(): item["metadata"]["version"] for item in report["install"]}
del versions["covarisk"]

print(f"# Written by `make constraints` on Python {report['environment']['python_version']}.")
for name, version in sorted(versions.items()):
    print(f"{name}=={version.partition('+')[0]}")  # a build label such as +cpu is one machine's choice
