import pytest

from cellcache.cli.deploy import command as deploy
from tests.support.deployments import scenario_of


@pytest.fixture
def write(tmp_path):
    """Return a function that deploys some helpers, always into the same folder."""

    def write(helpers=("h1", "h2"), **options):
        scenario_of(helpers).save(tmp_path / "scenario.json")
        deploy(tmp_path / "scenario.json", tmp_path / "project", **options)
        return tmp_path / "project"

    return write
