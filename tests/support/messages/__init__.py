"""Sample messages that together hold every model. Each module here lists some as `SAMPLES`."""

from importlib import import_module
from pkgutil import iter_modules

SAMPLES = [
    message
    for module in iter_modules(__path__)
    for message in import_module(f"{__name__}.{module.name}").SAMPLES
]
