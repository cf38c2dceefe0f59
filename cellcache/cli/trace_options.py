"""The options of every command that reads a trace, drawn from the fields of their model."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from cellcache.inputs.options import LogOptions, TraceOptions

_TYPES: dict[object, object] = {bool: bool, Path | None: Path | None}


def with_trace_options(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's parameter of type `TraceOptions`, or a subclass, into one option a field.

    @with_trace_options
    def command(scenario: Path, *, trace_options: TraceOptions) -> None: ...
    """
    parameters = inspect.signature(command, eval_str=True).parameters.values()
    [bundle] = [p for p in parameters if _is_options(p.annotation)]
    model: type[TraceOptions] = bundle.annotation
    expanded = [p for p in parameters if p is not bundle]
    expanded += [_parameter(model, name) for name in model.model_fields]

    @wraps(command)
    def run(**values: Any) -> None:
        options = model.given(**{name: values.pop(name) for name in model.model_fields})
        command(**values, **{bundle.name: options})

    run.__signature__ = inspect.Signature(expanded)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in expanded}
    return run


def _is_options(annotation: object) -> bool:
    return inspect.isclass(annotation) and issubclass(annotation, TraceOptions)


def _parameter(model: type[TraceOptions], name: str) -> inspect.Parameter:
    """Return the option for a field. Values stay text, since the model reads and checks them."""
    field = model.model_fields[name]
    kind = _TYPES.get(field.annotation, str | None)
    has_default = field.default is not None and kind is not bool
    option = typer.Option(
        f"--{name.replace('_', '-')}",
        help=f"{field.description} Default: {field.default}." if has_default else field.description,
        metavar=field.title or None,
        show_default=False,
        rich_help_panel="Reading files" if name in LogOptions.model_fields else "The scenario",
    )
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if kind is bool else None,
        annotation=Annotated[kind, option],
    )
