"""Generate commands.md and settings.md from the code: `python docs/reference.py`."""

import ast
import inspect
import textwrap
from collections import defaultdict
from itertools import chain, pairwise
from pathlib import Path

from typer.main import get_command

from cellcache.cli.app import COMMANDS, build
from cellcache.config.settings import Connection, Operation
from cellcache.delivery.settings import Serving
from cellcache.deploy.compose import TUNABLE, variable
from cellcache.deploy.dotenv import PASSWORD

FOLDER = Path(__file__).parent
NOTICE = "<!-- Generated from the code by docs/reference.py. -->"
TRACE_PANEL = "Reading files"

COMMANDS_INTRODUCTION = f"""\
# Commands

{NOTICE}

`cellcache COMMAND --help` prints the same. Results go to standard output, and progress and warnings
to standard error. With `--json`, standard output is nothing but JSON. A size is a number of bytes,
or has a unit: `30MB` is 30 million bytes, and `30MiB` is 30 times 2^20.

| Exit status | Meaning |
|---|---|
| 0 | It is done, or a live service was stopped by SIGTERM or Ctrl-C. |
| 1 | It failed, or was stopped before the end. |
| 2 | The input was bad. |
"""

SETTINGS_INTRODUCTION = f"""\
# Settings

{NOTICE}

These can be set in the environment, which suits services and containers. An option on the command
line wins, and an empty value means the default. Times are in seconds, and sizes may have units.

A compose project takes those marked ● from its `.env` file or from your shell. It has
[a few more of its own](deployment.md#settings).
"""


def cell(text):
    """Return text that stays text in a table."""
    # In help, a backspace marks lines that must not be joined.
    parts = text.replace("\b", "").strip().split("\n" if "\b" in text else "\n\n")
    paragraphs = (" ".join(each.split()) for each in parts if each)
    return "<br>".join(each.replace("|", "&#124;").replace("<", "&lt;") for each in paragraphs)


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def meaning(option):
    text = option.help or ""
    has_default = option.default not in (None, False, (), []) and option.show_default
    gap = "\n" if "\b" in text else " "
    return cell(f"{text}{gap}Default: {option.default}." if has_default else text)


def usage(option):
    if not option.opts[0].startswith("-"):
        name = option.metavar or option.name.upper()
    elif option.is_flag:
        name = ", ".join([*option.opts, *option.secondary_opts])
    else:
        name = f"{option.opts[0]} {option.metavar or 'VALUE'}"
    return f"<code>{cell(name)}</code>" + " (required)" * option.required


def options_table(options):
    return table(["Argument or option", "Meaning"], [[usage(o), meaning(o)] for o in options])


def commands_page(commands):
    parts, readers = [COMMANDS_INTRODUCTION], {}
    for group, names in COMMANDS.items():
        parts.append(f"## {group}\n")
        for name in names:
            options = [option for option in commands[name].params if not option.hidden]
            reading = {o.opts[0]: o for o in options if o.rich_help_panel == TRACE_PANEL}
            readers |= reading
            parts += [f"### {name}\n", f"{commands[name].help}\n"]
            parts.append(options_table(o for o in options if o.opts[0] not in reading))
            if reading:
                listed = ", ".join(f"`{option}`" for option in reading)
                parts.append(f"For [reading files](#reading-files), it also takes {listed}.\n")
    return "\n".join([*parts, f"## {TRACE_PANEL}\n", options_table(readers.values())])


def documented_fields(model):
    """Yield each field of some settings that has a docstring, with its default."""
    body = ast.parse(textwrap.dedent(inspect.getsource(model))).body[0].body
    for node, after in pairwise(body):
        if isinstance(node, ast.AnnAssign) and isinstance(after, ast.Expr):
            default = model.model_fields[node.target.id].default
            suffix = "" if default in (None, False) else f" Default: {default:,}."
            yield variable(node.target.id), after.value.value + suffix


def marked(name):
    tunable = {PASSWORD, variable("allow_host"), *map(variable, chain(*TUNABLE.values()))}
    return f"`{name}`" + " ●" * (name in tunable)


def settings_page(commands):
    fields = dict(chain(*map(documented_fields, (Connection, Operation, Serving))))
    fields[PASSWORD] = "The password that the dashboard asks for, with any user name."
    uses = defaultdict(lambda: defaultdict(list))
    for name, command in commands.items():
        for option in command.params:
            # `deploy` only passes on some settings, which every service reads.
            if option.envvar and not (name == "deploy" and option.envvar in fields):
                shown = option.opts[0] if option.opts[0].startswith("-") else "SCENARIO"
                uses[option.envvar][shown].append(f"[{name}](commands.md#{name})")
    options = [
        [marked(name), f"`{shown}`", ", ".join(links)]
        for name, by_option in sorted(uses.items())
        for shown, links in by_option.items()
    ]
    own = [[marked(name), cell(text)] for name, text in fields.items() if name not in uses]
    return "\n".join(
        [
            SETTINGS_INTRODUCTION,
            "## Settings that have no option\n",
            table(["Variable", "Meaning"], own),
            "## Settings that stand for an option\n",
            table(["Variable", "Option", "Of these commands"], options),
        ]
    )


def pages():
    commands = get_command(build()).commands
    return {"commands.md": commands_page(commands), "settings.md": settings_page(commands)}


if __name__ == "__main__":
    for name, text in pages().items():
        (FOLDER / name).write_text(text, encoding="utf-8")
