"""`docker compose up` in `docker/`."""

from cellcache import load
from tests.support.containers import compose_project, eventually, free_ports
from tests.support.images import ROOT


def test_the_example_plans_for_its_campus_and_serves_its_generated_users(images):
    helpers = [helper.id for helper in load(ROOT / "config" / "campus.toml").helpers]
    with compose_project(ROOT / "docker", images, free_ports(2)) as project:
        project.compose("up", "--detach")

        def is_at_work():
            state = project.dashboard("/api/state")
            assert state["overview"]["problems"] == []
            assert project.states() == dict.fromkeys(helpers, "online")
            assert all(row["stored_bytes"] for row in state["helpers"])
            assert any(row["requests"] and row["served"] for row in state["helpers"])

        eventually(is_at_work)
        for service in ("broker", "coordinator", "dashboard", "replay", "helper-quad"):
            eventually(project.check_health, service)
        assert "out of the plan" in eventually(project.operate, "drain", "quad")
