"""What a program written against an earlier release can name is still there, and means the same.

`interface.txt` has the lines that `python tests/test_compatibility.py` printed in each release.
A new release adds its own lines, and takes none away.
"""

import argparse
import dataclasses
import inspect
from pathlib import Path

import pytest

import tunedwaves as tw
from tunedwaves._cli.main import build_parser


def arguments(name, function):
    """Each argument with its place, if it has one, and its default."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if not each.name.startswith("_") and each.name != "self":
            start = f"{name}({place if each.kind is each.POSITIONAL_OR_KEYWORD else '*'} {each.name}"
            # An argument that was required may get a default.
            yield f"{start})"
            if each.default is not each.empty:
                yield f"{start}={each.default!r})"


def interface():
    for name in tw.__all__:
        yield name
        thing = getattr(tw, name)
        is_model = (
            inspect.isclass(thing) and dataclasses.is_dataclass(thing) and ".models." in thing.__module__
        )
        if inspect.isfunction(thing) or is_model:
            yield from arguments(name, thing)
        if inspect.isclass(thing) and not issubclass(thing, Exception):
            fields = (
                [each.name for each in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
            )
            for member in sorted(each for each in {*dir(thing), *fields} if not each.startswith("_")):
                yield f"{name}.{member}"
                if inspect.isfunction(method := getattr(thing, member, None)):
                    yield from arguments(f"{name}.{member}", method)
    commands = next(each for each in build_parser()._actions if isinstance(each, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        yield from (f"tunedwaves {name} {flag}" for each in command._actions for flag in each.option_strings)


def test_every_name_argument_default_and_flag_is_kept():
    promised = set(Path(__file__).with_name("interface.txt").read_text().splitlines())
    # Its default, None, reads a table as False did, but may warn.
    promised.remove("read_effects(* relative_fitness=False)")
    assert not promised - set(interface())


def test_a_fixed_size_may_be_any_float():
    wave = tw.solve(tw.Model(kernel=tw.Diffusion(1)), fixed_size=1e200, order=1, rtol=1e-3)
    # From the mean of ln N at order 2, as release 0.1.0 found it.
    assert wave.speed == pytest.approx(21.9396, abs=wave.errors["speed"])


if __name__ == "__main__":
    print(*interface(), sep="\n")
