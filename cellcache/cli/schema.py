"""`cellcache schema`."""

import json
from enum import StrEnum
from typing import Annotated

import typer

from cellcache.config.plan import Plan
from cellcache.config.scenario import Scenario


class Kind(StrEnum):
    SCENARIO = "scenario"
    PLAN = "plan"


def command(kind: Annotated[Kind, typer.Argument(help="The format to describe.")]) -> None:
    """Print the JSON Schema of a scenario or a plan."""
    document = Scenario if kind is Kind.SCENARIO else Plan
    schema = document.model_json_schema()
    schema["properties"]["format"]["enum"] = list(document.FORMATS)
    if document is Plan:  # the format decides which form the allocation has
        listed, bundled = schema["properties"]["allocation"]["anyOf"]
        schema["if"] = {"properties": {"format": {"const": 2}}, "required": ["format"]}
        schema["then"] = {"properties": {"allocation": bundled}}
        schema["else"] = {"properties": {"allocation": listed}}
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    print(json.dumps(dialect | schema, indent=2))
