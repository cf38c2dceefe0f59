"""`cellcache watch`."""

import base64
import json
from functools import partial
from typing import Annotated, Any

import numpy as np
import typer

from cellcache.broker import topics
from cellcache.broker.agent import Actions, Agent
from cellcache.broker.messages.base import HelperMessage, Message
from cellcache.broker.shell import Shell
from cellcache.broker.topics import KINDS
from cellcache.cli import options as opt
from cellcache.cli.console import print_json
from cellcache.cli.serving import serve
from cellcache.config.errors import InputError
from cellcache.config.settings import Connection

_NAMES = sorted({kind.TOPIC.rpartition("/")[2] for kind in KINDS})
_SHOWN_ITEMS = 6


class _Printer(Agent):
    def __init__(self, site: str, subscriptions: list[topics.Subscription], as_json: bool) -> None:
        self.subscriptions = subscriptions
        self._site = site
        self._as_json = as_json

    def receive(self, message: Message, now: float, *, retained: bool = False) -> Actions:
        topic = topics.topic_of(self._site, message)
        content = _plain(message.model_dump(exclude_none=True), brief=not self._as_json)
        if self._as_json:
            print_json({"topic": topic, "retained": retained, "message": content})
        else:  # as JSON too, which keeps control characters in ids away from the terminal
            content.pop("helper", None)
            print(topic.removeprefix(topics.prefix(self._site)), json.dumps(content), flush=True)
        return []


def _plain(value: Any, *, brief: bool, depth: int = 0) -> Any:
    """Return a message's content as JSON data. If `brief`, long collections give their length."""
    inner = partial(_plain, brief=brief, depth=depth + 1)
    match value:
        case {"dtype": dtype, "shape": shape, "data": bytes(data)}:
            return (
                f"<array {shape}>" if brief else np.frombuffer(data, dtype).reshape(shape).tolist()
            )
        case bytes():
            return f"<{len(value)} bytes>" if brief else base64.b64encode(value).decode()
        case dict() | list() if brief and depth and len(value) > _SHOWN_ITEMS:
            return f"<{len(value)} items>"
        case dict():
            return {key: inner(item) for key, item in value.items()}
        case list():
            return [inner(item) for item in value]
    return value


def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[TOPIC]...", help=f"Only these: {', '.join(_NAMES)}."),
    ] = None,
    helper: Annotated[str | None, typer.Option(help="Only this helper's topics.")] = None,
    json_lines: Annotated[
        bool, typer.Option("--json", help="Print each message whole, as one line of JSON.")
    ] = False,
    broker: opt.Broker = None,
    site: opt.Site = None,
) -> None:
    """Print a fleet's messages, decoded, as they pass."""
    if unknown := set(names or ()).difference(_NAMES):
        raise InputError(f"there is no topic {min(unknown)!r}: choose from {', '.join(_NAMES)}")
    subscriptions = [
        topics.Subscription(kind, helper)
        for kind in KINDS
        if kind.TOPIC.rpartition("/")[2] in (names or _NAMES)
        and (helper is None or issubclass(kind, HelperMessage))
    ]
    connection = Connection.given(broker=broker, site=site)
    serve(Shell(_Printer(connection.site, subscriptions, json_lines), connection).run())
