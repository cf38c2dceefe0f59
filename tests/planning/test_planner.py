import pytest

import cellcache
from tests.support.cases import case


@pytest.mark.parametrize("share", [0, 0.25, 0.5, 1])
def test_pins_stay_within_their_share_and_moving_users_get_all_the_rest(share):
    scenario = case("both").model_copy(update={"pinned_share": share})
    plan = cellcache.plan(scenario, storage="aca", routing="popular")
    for helper in scenario.helpers:
        pins = {route.file for route in plan.routes if route.helper == helper.id}
        assert len(pins) * 30_000_000 <= share * helper.cache
        assert sum(plan.allocation[helper.id].values()) * 30_000_000 == pytest.approx(helper.cache)
    assert bool(plan.routes) == bool(share)


def test_a_plan_has_the_figures_of_its_kind_of_user_only():
    moving = cellcache.plan(case("moving-slow"), storage="hua")
    assert (moving.figures().keys() - {"failure_lower_bound"}, moving.routes) == (
        {"failure_probability"},
        None,
    )
    crowd = cellcache.plan(case("thesis-example")).figures()
    assert crowd == {"macro_requests": 2, "macro_bytes": 2, "macro_bytes_lower_bound": 2}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"storage": "best"}, "'best': choose from hua"),
        ({"routing": "best"}, "'best': choose from facility"),
        ({"time_limit": float("nan")}, "time limit"),
        ({"seed": -1}, "seed"),
    ],
)
def test_a_wrong_option_is_named(options, cause):
    with pytest.raises(cellcache.InputError, match=cause):
        cellcache.plan(case("both"), **options)
