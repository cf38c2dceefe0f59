import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.support")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def mosquitto(tmp_path):
    from tests.support.brokers import Mosquitto

    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """The tree of the first release."""
    from tests.support.releases import FIRST_RELEASE, unpack

    return unpack(FIRST_RELEASE, tmp_path_factory.mktemp("release"))
