"""The small generated scenarios of tests/cases, with their proven optima."""

import json
from pathlib import Path

from cellcache.config.scenario import Scenario

CASES = Path(__file__).parent.parent / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
MOVING = [name for name in EXPECTED if name.startswith("moving")]
CROWDS = [name for name in EXPECTED if name.startswith(("crowd", "thesis"))]


def case(name):
    return Scenario.read(CASES / f"{name}.json")
