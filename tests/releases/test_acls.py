"""A fleet under `plan` works with the ACLs that the first release wrote."""

import json
import os
import subprocess
import sys

from cellcache.broker.messages.rounds import Summary
from tests.support.brokers import Mosquitto, listening, service, stop
from tests.support.cases import CASES, case
from tests.support.releases import running_from

PRINT_ACLS = """
import sys
from cellcache.deploy.acl import Account, acl_file
roles = [Account("default", role) for role in ("coordinator", "dashboard")]
print(acl_file(roles + [Account("default", "helper", name) for name in sys.argv[1:]]))
"""


async def test_a_live_fleet_passes_its_checks_and_commits_rounds(release, tmp_path):
    scenario, ids = CASES / "both.json", [helper.id for helper in case("both").helpers]
    acls, logins = tmp_path / "acl", tmp_path / "logins.json"
    acls.write_bytes(released_acls(release, ids))
    logins.write_text(json.dumps({name: {"username": f"helper-{name}@default"} for name in ids}))
    as_helpers = os.environ | {"CELLCACHE_LOGINS_FILE": str(logins)}
    as_coordinator = os.environ | {"CELLCACHE_USERNAME": "coordinator@default"}
    with (
        Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {acls}") as broker,
        service("helper", scenario, "--broker", broker.url, env=as_helpers) as helpers,
        service("coordinator", scenario, "--broker", broker.url, env=as_coordinator) as coordinator,
    ):
        async with listening(broker.url, username="dashboard@default") as fleet:
            await fleet.next(Summary, lambda summary: summary.helpers_online == len(ids))
        assert "the broker at" not in stop(coordinator) + stop(helpers)


def released_acls(release, helpers):
    command = [sys.executable, "-c", PRINT_ACLS, *helpers]
    return subprocess.check_output(command, **running_from(release))
