"""Generate topics.md from the message models: `python docs/topics.py`."""

import ast
import inspect
import textwrap
from functools import cache
from pathlib import Path
from typing import get_args

from pydantic import BaseModel

from cellcache.broker.codec import MAX_PARTS, MAX_PAYLOAD, Part
from cellcache.broker.messages.base import HelperMessage, Message
from cellcache.broker.messages.requests import Cause
from cellcache.broker.topics import KINDS
from cellcache.config.scenario import Scenario

PAGE = Path(__file__).with_suffix(".md")

INTRODUCTION = f"""\
# Topics

<!-- Generated from the message models by docs/topics.py. -->

Every topic starts with `cellcache/v1/<site>/`, and the default site is `default`. Sites and ids
are percent-encoded UTF-8, so `a/b` becomes `a%2Fb`. `cellcache watch` prints topics decoded.

- A payload is one msgpack map with string keys, of at most {MAX_PAYLOAD:,} bytes. Fields that are
  none are left out, and readers pass over fields that they do not know.
- Every message has `round` and `step`: the round that it belongs to, or the latest that its sender
  knows, and the step within it. Messages under `helpers/<id>/` also have `helper`, which must be
  that id.
- An array (`Floats`, `Ints`, `Indices`) is a map of `dtype` (`<f8`, `<i8`, `<i4`), `shape`, and
  `data`, its bytes row by row. `Holdings` maps file ids to stored fractions.
- A longer message goes in up to {MAX_PARTS:,} [parts](#part): part 0 on the topic itself, and part
  n on `<topic>/<n>`. Readers use only complete sets. The sender clears left-over retained parts.
- A `Cause` of a miss is one of {", ".join(f"`{cause}`" for cause in get_args(Cause))}.
  `incomplete` is a download that collected only part of the file.
- A malformed message is logged and dropped.
"""


@cache
def declared(model):
    """Return the type, as written, and the docstring of each field that a class itself declares."""
    body = ast.parse(textwrap.dedent(inspect.getsource(model))).body[0].body
    fields = {}
    for node, after in zip(body, [*body[1:], None], strict=True):
        if isinstance(node, ast.AnnAssign) and node.target.id in model.model_fields:
            is_documented = isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant)
            kind = ast.unparse(node.annotation).removesuffix(" | None")
            fields[node.target.id] = kind, after.value.value if is_documented else ""
    return fields


def section(heading, model):
    rows = []
    for base in reversed(model.__mro__):
        if issubclass(base, BaseModel) and base not in (BaseModel, Message, HelperMessage):
            for name, (kind, meaning) in declared(base).items():
                optional = "" if model.model_fields[name].is_required() else ", optional"
                rows.append(f"| `{name}` | `{kind}`{optional} | {' '.join(meaning.split())} |")
    table = "\n".join(["| Field | Type | Meaning |", "|---|---|---|", *rows])
    return f"### {heading}\n\n{inspect.getdoc(model)}\n\n{table}\n"


def nested(annotation):
    """Yield the models inside a type, and those inside them. Scenarios have their own page."""
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        if annotation is not Scenario:
            yield annotation
            for field in annotation.model_fields.values():
                yield from nested(field.annotation)
    else:
        for argument in get_args(annotation):
            yield from nested(argument)


def page():
    names = {kind: f"`{kind.TOPIC.replace('+', '<id>')}`" for kind in KINDS}
    overview = ["| Topic | From | Retained |", "|---|---|---|"]
    overview += [f"| {names[k]} | {k.SENDER} | {'yes' if k.RETAINED else 'no'} |" for k in KINDS]
    records = dict.fromkeys(model for kind in KINDS for model in nested(kind) if model not in KINDS)
    return "\n".join(
        [
            INTRODUCTION,
            "\n".join(overview) + "\n",
            "## Messages\n",
            *(section(names[kind], kind) for kind in KINDS),
            "## Records inside messages\n",
            *(section(model.__name__, model) for model in [Part, *records]),
        ]
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
