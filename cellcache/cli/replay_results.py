"""How the users of a replay have fared."""

from dataclasses import asdict
from typing import Any

from cellcache.broker.messages.rounds import Summary
from cellcache.cli.console import out, print_json, print_table
from cellcache.config.units import format_size
from cellcache.replay.log_player import LogPlayer
from cellcache.replay.player import Player

_MEASURES = {"moving": "Moving users' requests", "crowd": "The crowd's bytes"}


def show_users(users: Player, *, json: bool) -> None:
    """Print the shares that were served, beside the plan's if there is one."""
    kinds = _by_kind(users)
    if json:
        print_json(kinds)
        return
    print_table(
        ("Served", "Measured", f"Planned in round {users.view.round}", "Requests"),
        [
            (
                _MEASURES[name],
                f"{kind['measured_share']:.1%}",
                "no plan" if kind["planned_share"] is None else f"{kind['planned_share']:.1%}",
                f"{kind['requests']:,}",
            )
            for name, kind in kinds.items()
        ],
    )


def show_log(users: LogPlayer, *, json: bool) -> None:
    """Print what a log's requests were served. The JSON has a row like those of `simulate`."""
    assert users.view.summary is not None
    score, policy, fills = users.score, users.view.summary.policy, users.view.moved_bytes
    if json:
        row = {"policy": policy, **asdict(score), "fill_bytes": fills}
        print_json({"format": 1, "rows": [row], **_by_kind(users)})
        return
    share = score.served_requests / (score.requests or 1)
    out.print(
        f"Under {policy}, the fleet served {share:.1%} of the requests: "
        f"{score.served_requests:,} of {score.requests:,}.\n"
        f"It missed {format_size(score.missed_bytes)} of {format_size(score.bytes)} and fetched "
        f"{format_size(fills)} ahead: a backhaul of {format_size(score.missed_bytes + fills)}.",
        soft_wrap=True,
    )


def _by_kind(users: Player | LogPlayer) -> dict[str, dict[str, Any]]:
    assert users.view.summary is not None
    moving, crowd, planned = users.moving, users.crowd, _planned_shares(users.view.summary)
    measured = {
        "moving": (moving, 1 - moving.misses.total() / (moving.requests or 1)),
        "crowd": (crowd, crowd.served_bytes / (crowd.served_bytes + crowd.missed_bytes or 1)),
    }
    return {
        name: {
            "measured_share": share,
            "planned_share": planned.get(name),
            **tally.outcomes().model_dump(),
        }
        for name, (tally, share) in measured.items()
        if tally.requests
    }


def _planned_shares(summary: Summary) -> dict[str, float]:
    shares = {}
    if summary.failure_probability is not None:
        shares["moving"] = 1 - summary.failure_probability
    if summary.macro_bytes is not None:
        shares["crowd"] = 1 - summary.macro_bytes / (summary.demand_bytes or 1)
    return shares
