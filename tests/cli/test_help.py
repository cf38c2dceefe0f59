import pytest
from typer.testing import CliRunner

from cellcache.cli.app import COMMANDS, build

NAMES = [name for names in COMMANDS.values() for name in names]


@pytest.mark.parametrize("command", [[], *([name] for name in NAMES)], ids=" ".join)
def test_a_plain_flag_shows_no_type(command):
    shown = CliRunner().invoke(build(*command), [*command, "--help"], catch_exceptions=False).output
    assert "--help" in shown
    assert "<bool>" not in shown
