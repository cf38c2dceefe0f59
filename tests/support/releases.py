"""Earlier releases, taken from the repository's own history and run as processes."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FIRST_RELEASE = "8f51cdc"


def unpack(commit, folder):
    """Write a release's tree into a folder. Without the history a test skips, or in CI fails."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this clone lacks {commit}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tree:
        tree.extractall(folder, filter="data")
    return folder


def running_from(tree):
    """Return the options of `subprocess` under which `python -m cellcache` runs this tree."""
    return {"cwd": tree, "env": os.environ | {"PYTHONPATH": str(tree)}}
