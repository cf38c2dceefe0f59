"""The failures that a user is told about. Any other exception is a bug of ours."""

from pydantic import ValidationError


class CellcacheError(Exception):
    """Something failed for a reason that the message names. Commands exit with 1."""


class InputError(CellcacheError, ValueError):
    """A file, field or option is wrong. Commands exit with 2."""


def explain(error: ValidationError) -> str:
    """Say in one line which fields are wrong and why, unknown fields first."""
    faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    lines = []
    for fault in faults[:3]:
        field = ".".join(str(part) for part in fault["loc"])
        cause = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "extra_forbidden":
            cause = "there is no such field"
        lines.append(f"{field}: {cause}" if field else cause)
    if len(faults) > 3:
        lines.append(f"and {len(faults) - 3} more")
    return "; ".join(lines)
