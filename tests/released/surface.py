"""Describe what a release promises. At a release, record it with ``python surface.py DIR``."""

import dataclasses
import importlib
import inspect
import json
import sys
from pathlib import Path

import typer

import riskset as rs
from riskset.cli import app


def arguments(function):
    """Each argument's name, kind and default, with no default as None."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(cls):
    """The public attributes of a class, with the arguments of its methods."""
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    inherited = dir(Exception) if issubclass(cls, Exception) else []
    found = {}
    for name in sorted({*dir(cls), *fields}.difference(inherited)):
        if not name.startswith("_"):
            member = getattr(cls, name, None)
            found[name] = arguments(member) if inspect.isfunction(member) else None
    return found


def public_names():
    found = {}
    importlib.import_module("riskset.lessons")
    for name in [*rs.__all__, "lessons"]:
        thing = getattr(rs, name)
        if inspect.ismodule(thing):
            found |= {f"{name}.{n}": arguments(getattr(thing, n)) for n in thing.__all__}
        elif inspect.isclass(thing):
            found[name] = None
            found |= {f"{name}.{n}": described for n, described in members(thing).items()}
        else:
            found[name] = arguments(thing)
    return found


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: [flag for p in command.params for flag in (*p.opts, *p.secondary_opts)]
        for name, command in commands.items()
    }


if __name__ == "__main__":
    for part in (public_names, flags):
        lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in part().items()]
        Path(sys.argv[1], f"{part.__name__}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
