"""The paper's market and two books, and their figures by closed-form repricing."""

import json
from importlib.resources import files
from typing import Any, Literal

PORTFOLIO_ID = "paper-b"
GIVEN_ID = "paper-a"


def demo_file(name: Literal["market", "portfolio", "given", "reference"]) -> Any:
    return json.loads(files(__name__).joinpath(f"{name}.json").read_bytes())
