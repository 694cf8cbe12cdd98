"""Programs rely on each line of surface.txt. `python -m tests.test_surface` rewrites it, for additions."""

import dataclasses
import importlib
import inspect
from datetime import UTC, datetime
from pathlib import Path
from typing import get_origin

import click

import streamtag as st
from streamtag.cli import main
from streamtag.formats import Output, Reader
from streamtag.monitor import models
from streamtag.monitor.web.api import make_app
from tests.test_problem_codes import problem_codes

PINNED = Path(__file__).with_name("surface.txt")
MODULES = ("streamtag", "streamtag.formats", "streamtag.native", "streamtag.rtp", "streamtag.testing")
MADE_BY_STREAMTAG = (st.Pipeline, st.Stage, Reader, Output)  # so their constructors are not public
# Their other members serve the built-in parsers.
ONLY_THESE = {
    Reader: ("expect", "offset", "peek", "read", "seek", "size", "skip", "skip_to"),
    Output: (
        "advance",
        "encoding",
        "header",
        "limits",
        "mode",
        "packet",
        "position",
        "problem",
        "set_totals",
        "tag",
    ),
}


def describe(name, value):
    if not callable(value) or get_origin(value) or value in MADE_BY_STREAMTAG:
        return name
    if inspect.isclass(value) and issubclass(value, Exception):
        return f"{name} < {value.__base__.__name__}"
    signature = inspect.signature(value)
    parameters = [
        parameter.replace(annotation=parameter.empty, default=simplified(parameter.default))
        for parameter in signature.parameters.values()
    ]
    return f"{name}{inspect.Signature(parameters)}"


def simplified(default):
    is_plain = default is inspect.Parameter.empty or isinstance(default, str | int | float | None)
    return default if is_plain else ...


def names():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, name = getattr(module, name), f"{module.__name__}.{name}"
            yield describe(name, value)
            fields = getattr(value, "__dataclass_fields__", None) or getattr(value, "_fields", ())
            for member in vars(value) if inspect.isclass(value) else ():
                if member not in ONLY_THESE.get(value, [member]):
                    continue
                if member == "type":
                    yield f"{name}.type = {value.type}"
                elif not member.startswith("_") and member not in fields:
                    yield describe(f"{name}.{member}", getattr(value, member))


def flags():
    for name, command in main.commands.items():
        for parameter in command.params:
            spelling = (
                " ".join(parameter.opts) if isinstance(parameter, click.Option) else parameter.name.upper()
            )
            yield f"$ streamtag {name} {spelling}"


def http():
    yield from (f"GET {route.path}" for route in make_app(None).routes)
    for record in (models.Play, models.Outage):
        yield f"JSON {record.__name__}: {' '.join(field.name for field in dataclasses.fields(record))}"
    station = models.StationState("", "", "connecting", datetime.now(UTC))
    yield f"JSON Station: {' '.join(station.to_json())}"
    yield f"JSON Worker: {' '.join(field.name for field in dataclasses.fields(models.WorkerState))}"


def surface():
    return sorted([*names(), *flags(), *http(), *(f"Problem.code {code}" for code in problem_codes())])


def test_the_public_surface_is_as_pinned():
    assert surface() == PINNED.read_text("utf-8").splitlines()


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in surface()), "utf-8")
