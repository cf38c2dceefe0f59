import os

import pytest

from tests.support.commands import cellcache
from tests.support.delivery import meshed, write_content


@pytest.mark.parametrize(
    "command",
    [
        "fetch f --via a --out out",
        "origin scenario.json --content content --port 0",
        "helper scenario.json --serve 127.0.0.1:0",
    ],
)
def test_without_the_library_a_command_says_what_to_install(tmp_path, mosquitto, command):
    (tmp_path / "raptorq.py").write_text("raise ImportError")
    meshed({"f": 1}, "a").save(tmp_path / "scenario.json")
    write_content(tmp_path / "content", {"f": 1})
    env = os.environ | {"PYTHONPATH": str(tmp_path), "CELLCACHE_BROKER": mosquitto.url}
    done = cellcache(*command.split(), exits=1, cwd=tmp_path, env=env)
    assert "cellcache[delivery]: pip install 'raptorq" in done.stderr
