"""Running `cellcache` as a user does."""

import subprocess
import sys

CELLCACHE = [sys.executable, "-m", "cellcache"]


def cellcache(*args, exits=0, **options):
    """Run a command to its end, and check its exit code and that it did not crash."""
    done = subprocess.run(
        [*CELLCACHE, *map(str, args)], capture_output=True, text=True, timeout=120, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == exits, done.stderr
    return done
