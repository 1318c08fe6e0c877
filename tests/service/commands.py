"""The `covarisk` command, run in this process."""

import io
import shlex
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest.mock import patch

import pytest

from covarisk_service.cli import main


class Outcome(NamedTuple):
    code: int
    output: str
    errors: str


def run_command(line):
    output, errors = io.StringIO(), io.StringIO()
    with (
        patch.object(sys, "argv", ["covarisk", *shlex.split(line)]),
        redirect_stdout(output),
        redirect_stderr(errors),
        pytest.raises(SystemExit) as stop,
    ):
        main()
    return Outcome(stop.value.code, output.getvalue(), errors.getvalue())
