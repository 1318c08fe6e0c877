"""The first release, as a peer: its source is unpacked from git, and runs in a process of its own."""

import io
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

COMMIT = "124c207"
ROOT = Path(__file__).parents[2]


def tree():
    """The release's source."""
    folder = ROOT / "build" / f"release-{COMMIT}"
    if not folder.exists():
        archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(partial := folder.with_suffix(".part"), filter="data")
        partial.rename(folder)
    return folder


def run(source, script, *arguments, **variables):
    """Runs a script against the library in `source`, and returns the JSON on its last line."""
    path = os.pathsep.join(str(source / part) for part in ("models", "service"))
    command = [sys.executable, "-P", str(script), *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": path} | {name: str(value) for name, value in variables.items()}
    printed = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout
    return json.loads(printed.splitlines()[-1])
