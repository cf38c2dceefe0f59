"""Describe what programs may rely on: commands, settings, public signatures and fields.

To record a release, run this with its tree first on PYTHONPATH, into `<commit>/interface.json`.
"""

import dataclasses
import inspect
import json

import typer
from pydantic import BaseModel

import cellcache
from cellcache import solvers
from cellcache.cli.app import build
from cellcache.config.settings import Connection, Operation


def parameter(option):
    """Return what a script sees of a command's option or argument."""
    return {
        "names": [*option.opts, *option.secondary_opts],
        "variable": option.envvar,
        "required": option.required,
        "takes_value": not getattr(option, "is_flag", False),
        "repeats": option.multiple or option.nargs < 0,
    }


def commands():
    return {
        name: [parameter(option) for option in command.params]
        for name, command in typer.main.get_command(build()).commands.items()
    }


def signature(function):
    """Return each parameter as its name, its kind and whether it is required."""
    return [
        [each.name, each.kind.name, each.default is each.empty and "VAR" not in each.kind.name]
        for each in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """Return the public names that a class of ours gives its instances."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("cellcache")]
    names = {name for base in ours for name in vars(base)}
    if issubclass(kind, BaseModel):
        names |= set(kind.model_fields)
    elif dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def public_names():
    for module in (cellcache, solvers):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)


def describe():
    signatures, names = {}, {}
    for name, thing in public_names():
        if isinstance(thing, dict):
            names[name] = sorted(thing)
        elif inspect.isclass(thing):
            names[name] = members(thing)
            for member in names[name]:
                if callable(method := getattr(thing, member, None)):
                    signatures[f"{name}.{member}"] = signature(method)
        if callable(thing) and not name.endswith("Error"):
            signatures[name] = signature(thing)
    names["settings"] = sorted([*Connection.model_fields, *Operation.model_fields])
    return {"commands": commands(), "signatures": signatures, "names": names}


if __name__ == "__main__":
    print(json.dumps(describe(), indent=1))
