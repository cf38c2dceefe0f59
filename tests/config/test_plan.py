from pathlib import Path

import pytest

from cellcache import Plan, Scenario

SAMPLES = Path(__file__).parent / "samples"
ROUTE = {"user": "007", "file": "news", "helper": "north", "requests": 1}


def test_format_1_stays_readable():
    plan = Plan.read(SAMPLES / "plan-1.json")
    assert plan.allocation == {"north": {"news": 1}, "Café": {"=film": 0.5}}
    assert plan.figures() == {
        "failure_probability": 0.7,
        "failure_interval": (0.69, 0.71),
        "failure_lower_bound": 0.6,
        "macro_requests": 2,
        "macro_bytes": 50,
        "macro_bytes_lower_bound": 50,
    }
    assert not list(plan.faults(Scenario.read(SAMPLES / "scenario-1.json")))


@pytest.mark.parametrize(
    ("allocation", "routes", "fault"),
    [
        ({"south": {}}, [], "no helper 'south'"),
        ({"north": {"map": 1}}, [], "no file 'map'"),
        ({"north": {"news": 1, "=film": 0.001}}, [], "overfills"),
        ({"north": {"news": 0.999}}, [ROUTE], "not all of it"),
        ({"north": {"news": 1}}, [ROUTE | {"user": "7"}], "no user '7'"),
        ({"north": {"news": 1}}, [ROUTE | {"helper": "Café"}], "out of the range"),
        ({"north": {"news": 1}}, [ROUTE] * 3, "exceeds its bandwidth"),
        ({"north": {"news": 1}}, [ROUTE] * 4, "more routes than requests"),
    ],
)
def test_each_broken_constraint_is_named(allocation, routes, fault):
    plan = Plan(allocation=allocation, routes=routes)
    assert fault in next(plan.faults(Scenario.read(SAMPLES / "scenario-1.json")))
