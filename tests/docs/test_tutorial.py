"""The tutorial runs as it is written, and prints what it shows."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.brokers import system_program

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)


def steady(text):
    """Leave out what differs from run to run: ports, durations and the width of columns.

    The figures of `guided` go too: its forecast is rounded differently by each processor.
    """
    text = re.sub(r"^guided .*", lambda line: re.sub(r"[\d.]+%", "%", line[0]), text, flags=re.M)
    return " ".join(re.sub(r"(?<=127\.0\.0\.1:)\d+|[\d.]+ s$", "", text, flags=re.M).split())


def test_the_commands_run_in_one_shell_and_print_what_the_page_shows(tmp_path):
    system_program("curl")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "TMPDIR": str(tmp_path), "COLUMNS": "200"}
    with subprocess.Popen(
        ["bash", "-euo", "pipefail", "-c", "".join(blocks("sh"))],
        cwd=ROOT,
        env=environment,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as shell:
        try:
            printed = steady(shell.communicate()[0])
            assert shell.returncode == 0
            with pytest.raises(ProcessLookupError):  # it has stopped all that it started
                os.killpg(shell.pid, 0)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    for line in "".join(blocks("text")).splitlines():
        assert steady(line.removesuffix("...")) in printed
