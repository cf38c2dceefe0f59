import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from cellcache.dashboard.layout import Map, draw_map
from cellcache.dashboard.spring_layout import lay_out
from cellcache.fleet.city import generate_city
from tests.support.cases import case


def unplaced(scenario, last=None):
    return draw_map({helper.id: None for helper in scenario.helpers}, scenario, last or Map())


def haversine(one, other):
    (lat1, lon1), (lat2, lon2) = np.radians([one, other])
    half = math.sin((lat2 - lat1) / 2) ** 2
    half += math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
    return 2 * 6_371_000 * math.asin(math.sqrt(half))


@pytest.mark.parametrize(
    ("south_west", "north_east"),
    [((60.0, 10.0), (60.02, 10.05)), ((-16.8, 179.99), (-16.79, -179.98))],
    ids=["far north", "across the antimeridian"],
)
def test_positions_are_drawn_to_scale_with_north_up(south_west, north_east):
    one, other = draw_map({"a": south_west, "b": north_east}, None, Map()).points
    assert math.dist(one, other) == pytest.approx(haversine(south_west, north_east), rel=1e-3)
    assert other[0] > one[0]
    assert other[1] < one[1]


def test_a_few_helpers_without_a_position_stand_below():
    drawn = draw_map({"a": (1, 1), "b": None, "c": (1.01, 1.01)}, None, Map())
    assert (drawn.geographic, drawn.unplaced) == (True, 1)
    assert drawn.points[1][1] > max(drawn.points[0][1], drawn.points[2][1])


def test_the_heaviest_link_is_the_largest_flow_in_both_directions():
    scenario = case("moving-uneven")
    chain, ids = scenario.mobility, [helper.id for helper in scenario.helpers]
    flows = np.array(
        [[chain.initial.get(a, 0) * chain.transitions[a].get(b, 0) for b in ids] for a in ids]
    )
    flows = np.triu(flows + flows.T, 1)
    links = unplaced(scenario).links
    assert links[-1] == (*np.unravel_index(flows.argmax(), flows.shape), 1)
    assert all(w == pytest.approx(flows[a, b] / flows.max(), abs=1e-3) for a, b, w in links)


def test_a_crowd_links_helpers_that_share_users():
    scenario = case("crowd-8")
    drawn = unplaced(scenario)
    assert drawn.linked_by == "users"
    assert drawn.links
    for one, other, _ in drawn.links:
        assert any({drawn.ids[one], drawn.ids[other]} <= set(u.helpers) for u in scenario.users)


def test_a_city_is_recovered_from_its_flows_alone():
    city = generate_city(8, 12)
    true = pdist([(helper.lat, helper.lon) for helper in city.helpers])
    assert np.corrcoef(true, pdist(unplaced(city).points))[0, 1] > 0.9


def test_the_layout_stands_still_while_flows_drift():
    first = unplaced(generate_city(seed=0))
    second = unplaced(generate_city(seed=1), first)
    assert second.points == first.points
    assert second.links != first.links


@given(st.integers(1, 30), st.data())
def test_nodes_of_any_graph_stay_apart(count, data):
    node = st.integers(0, count - 1)
    links = [(a, b) for a, b in data.draw(st.sets(st.tuples(node, node))) if a < b]
    points = lay_out(count, links)
    assert np.isfinite(points).all()
    assert (pdist(points) > 0.3).all()
