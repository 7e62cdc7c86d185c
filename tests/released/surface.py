"""The public surface as it is now. `python -m tests.released.surface` prints it, to add new entries to surface.txt."""

import inspect
import typing

import typer
from pydantic import BaseModel

import ivp
from ivp.cli import app
from ivp.config import Config


def _kinds(annotation):
    yield annotation
    for inner in typing.get_args(annotation):
        yield from _kinds(inner)


def config_keys(model=Config, prefix=""):
    """Each key, with the words that it allows."""
    keys = {}
    for name, field in model.model_fields.items():
        kinds = list(_kinds(field.annotation))
        keys[prefix + name] = _words(field.annotation)
        for kind in kinds:
            if inspect.isclass(kind) and issubclass(kind, BaseModel):
                keys |= config_keys(kind, f"{prefix}{name}{'.*' * (typing.get_origin(kinds[0]) is dict)}.")
    return keys


def _words(annotation):
    return [word for kind in _kinds(annotation) if typing.get_origin(kind) is typing.Literal for word in kind.__args__]


def commands():
    """Each command's flags and arguments, with the words that they allow."""
    hints = {one.callback.__name__: inspect.get_annotations(one.callback) for one in app.registered_commands}
    return {
        name: {parameter.opts[0]: _words(hints[name][parameter.name]) for parameter in command.params}
        for name, command in typer.main.get_command(app).commands.items()
    }


def _python(name, value):
    yield f"python {name}"
    if inspect.isfunction(value):
        for place, parameter in enumerate(inspect.signature(value).parameters.values()):
            default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
            where = place if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else "keyword"
            yield f"python {name} argument {where}: {parameter.name}{default}"
    elif inspect.isclass(value) and not issubclass(value, Exception):
        for member in dict.fromkeys([*vars(value), *inspect.get_annotations(value)]):
            if not member.startswith("_"):
                yield from _python(f"{name}.{member}", vars(value).get(member))


def _with_words(label, entries):
    for name, words in entries.items():
        yield f"{label} {name}"
        yield from (f"{label} {name} = {word}" for word in words)


def surface():
    lines = [line for name in ivp.__all__ for line in _python(name, getattr(ivp, name))]
    for name, parameters in commands().items():
        lines += _with_words(f"ivp {name}", parameters)
    return [*lines, *_with_words("setting", config_keys())]


if __name__ == "__main__":
    print(*surface(), sep="\n")
