import pytest

from cellcache.config.errors import InputError
from cellcache.config.hours import Hours


@pytest.mark.parametrize(
    ("text", "inside"),
    [("01:00-04:00", [1, 2, 3]), ("22:30-2, 13-14", [0, 1, 13, 23]), ("0-24", list(range(24)))],
)
def test_the_hours_hold_on_any_day(text, inside):
    hours = Hours.parse(text)
    assert [h for h in range(24) if hours.includes(3600 * (h + 24 * 365))] == inside


def test_the_wait_runs_to_the_nearest_start():
    assert Hours.parse("1-2,22:30-23").wait(21 * 3600) == 5400


@pytest.mark.parametrize("text", ["", "3", "3-3", "25-3", "1-24:30", "1:60-3", "1-2,", "night"])
def test_anything_else_is_refused(text):
    with pytest.raises(InputError, match="like 01:00-06:00"):
        Hours.parse(text)
