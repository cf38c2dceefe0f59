import numpy as np
import pytest

from cellcache.planning.policies.journeys import NOBODY, journeys
from tests.support.policies import hall, ring


def drawn(scenario, count, **said):
    columns = {name: np.full(count, NOBODY) for name in ("client", "helper", "user")}
    return journeys(scenario, **columns | said)


def test_walks_follow_the_chain_and_depend_on_no_later_request():
    scenario = ring(4, 1, staying=0.25)
    walks = drawn(scenario, 20_000).walks
    assert np.bincount(walks[:, 0]) / 20_000 == pytest.approx(0.25, abs=0.015)
    assert np.bincount(np.diff(walks).ravel() % 4) / 40_000 == pytest.approx([0.25, 0.75], abs=0.01)
    assert np.array_equal(drawn(scenario, 50).walks, walks[:50])
    assert not np.array_equal(drawn(scenario, 50, seed=1).walks, walks[:50])


def test_a_trace_comes_before_the_log_s_helper_and_that_before_the_chain():
    traced = np.array([[3, 3, NOBODY], [NOBODY, 0, 0]])
    found = drawn(ring(4, 1), 2, helper=np.array([1, 2]), walks=traced)
    assert found.walks.tolist() == [[3, 3, NOBODY], [2, 3, 0]]


def test_a_walk_stays_at_a_helper_that_the_chain_never_reaches():
    helpers = ring(3, 1).helpers
    scenario = ring(2, 1).model_copy(update={"helpers": helpers})
    assert drawn(scenario, 1, helper=np.array([2])).walks.tolist() == [[2, 2, 2]]


def test_a_crowd_s_request_goes_to_its_user_or_to_one_drawn_for_its_client():
    scenario = hall([[0], [0, 1], [1], [2]], 1)
    user = drawn(scenario, 400, client=np.arange(400) % 100).user
    assert set(user) == {0, 1, 2, 3}
    assert np.array_equal(user[:100], user[300:])
    assert set(drawn(scenario, 50, helper=np.full(50, 1)).user) == {1, 2}
    assert drawn(scenario, 2, user=np.array([3, 0])).user.tolist() == [3, 0]
