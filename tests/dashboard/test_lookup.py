import itertools

import pytest

import cellcache
from cellcache.config.errors import InputError
from cellcache.config.plan import Plan
from cellcache.config.scenario import Scenario
from cellcache.dashboard.lookup import look_up, suggest
from tests.support.cases import case
from tests.support.staging import committed, status, watching

SQUARE = Scenario(
    files=[{"id": file, "size": 10} for file in ("news", "film", "song")],
    helpers=[{"id": helper, "cache": 20, "bandwidth": 20} for helper in ("east", "west")],
    users=[
        {"id": "ann", "helpers": ["east"], "requests": {"news": 2, "song": 1}},
        {"id": "bob", "helpers": ["east"], "requests": {"news": 1}},
        {"id": "cy", "helpers": ["east", "west"], "requests": {"film": 3}},
        {"id": "di", "helpers": [], "requests": {"news": 1}},
    ],
)
ROUTED = Plan(
    allocation={"east": {"news": 1, "song": 0.5}, "west": {"film": 1, "news": 1}},
    routes=[
        {"user": "ann", "file": "news", "helper": "east", "requests": 2},
        {"user": "cy", "file": "film", "helper": "west", "requests": 1},
    ],
)


@pytest.mark.parametrize(
    ("user", "file", "where", "why", "causes"),
    [
        ("ann", "news", "east", "are routed", ["routed"]),
        ("ann", "song", "the macro station", "holds the whole file", ["not_cached"]),
        ("bob", "news", "the macro station", "bandwidth to others", ["bandwidth"]),
        ("cy", "film", "west and the macro station", "routes 1", ["not_cached", "routed"]),
        ("cy", "news", "west", "not expected to ask", ["bandwidth", "spare"]),
        ("di", "news", "the macro station", "No helper is in range", []),
    ],
)
def test_each_fate_of_a_stationary_user_is_explained(user, file, where, why, causes):
    answer = look_up(watching(committed(SQUARE, ROUTED)), user, file)
    assert answer["where"] == f"From {where}"
    assert why in answer["why"]
    assert [step["cause"] for step in answer["steps"]] == causes


def test_a_route_to_an_offline_helper_does_not_count():
    watcher = watching([*committed(SQUARE, ROUTED), status(SQUARE.helpers[0], online=False)])
    answer = look_up(watcher, "ann", "news")
    assert answer["where"] == "From the macro station"
    assert "offline" in answer["why"]


def test_the_answers_for_all_walks_add_up_to_the_plans_failure_probability():
    scenario = case("moving-fast")
    plan, chain = cellcache.plan(scenario, storage="aca"), scenario.mobility
    watcher = watching(committed(scenario, plan))
    failure = 0
    for walk in itertools.product(chain.transitions, repeat=chain.deadline_slots):
        chance = chain.initial.get(walk[0], 0)
        for here, there in itertools.pairwise(walk):
            chance *= chain.transitions[here].get(there, 0)
        for file, weight in scenario.popularity.items() if chance else ():
            missed = "macro" in look_up(watcher, ", ".join(walk), file)["where"]
            failure += missed * chance * weight / sum(scenario.popularity.values())
    assert failure == pytest.approx(plan.failure_probability)


def test_a_short_walk_goes_on_by_the_likeliest_steps():
    scenario = case("moving-fast")
    watcher = watching(committed(scenario, Plan(allocation={})))
    walk = [step["helper"] for step in look_up(watcher, "h2", "f1")["steps"]]
    assert (walk[0], len(walk)) == ("h2", scenario.mobility.deadline_slots)
    for here, there in itertools.pairwise(walk):
        row = scenario.mobility.transitions[here]
        assert row[there] == max(row.values())


def test_what_is_unknown_is_named():
    watcher = watching(committed(SQUARE, ROUTED))
    with pytest.raises(InputError, match="no user “eve”"):
        look_up(watcher, "eve", "news")
    with pytest.raises(InputError, match="no file “opera”"):
        look_up(watcher, "ann", "opera")
    with pytest.raises(InputError, match="scenario yet"):
        look_up(watching([]), "ann", "news")


def test_suggestions_go_on_from_what_is_typed():
    found = suggest(watching(committed(SQUARE, ROUTED)), "b", "s")
    assert found == {"users": ["bob"], "files": ["song"], "example": ("ann", "news")}
