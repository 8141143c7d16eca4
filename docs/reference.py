"""Writes reference/python.md from the docstrings of the public names: `python docs/reference.py`."""

import dataclasses
import inspect
import re
from pathlib import Path

import tunedwaves as tw
from tunedwaves._results.base import Result
from tunedwaves.models.kernels import Kernel

PAGE = Path(__file__).parent / "reference" / "python.md"
SECTIONS = {
    "Kernels": lambda thing: _is(thing, Kernel),
    "Errors and warnings": lambda thing: _is(thing, Exception),
    "Results": lambda thing: _is(thing, Result) or thing is tw.SpeedFormula,
    "Models, growth laws and data": inspect.isclass,
    "Functions": inspect.isfunction,
}


ORDER = "Functions", "Models, growth laws and data", "Kernels", "Results", "Errors and warnings"
# What every member of a section has is described once.
SHARED = {"Kernels": Kernel, "Results": Result}


def _is(thing, *bases):
    return inspect.isclass(thing) and issubclass(thing, bases)


def _signature(function):
    """Without the types, which the text gives where they are not plain."""
    shown = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self" and not each.name.startswith("_")
    ]
    return str(inspect.Signature(shown)).replace("<factory>", "Linear()")


def _text(thing):
    """A line of the form `name: meaning` becomes an item of a list."""
    text = re.sub(r"\n +", " ", inspect.getdoc(thing) or "").replace("*", r"\*")
    text = re.sub(r"^([a-z_]+(?:, [a-z_]+)*): ", r"- `\1`: ", text, flags=re.MULTILINE)
    return re.sub(r"^(- .*\n)(?=[^-\n])", r"\1\n", text, flags=re.MULTILINE)


def _members(cls, skipped=()):
    fields = (
        [field.name for field in dataclasses.fields(cls)] if _is(cls, Result) and cls is not Result else []
    )
    plain, described = [name for name in fields if name[0] != "_"], []
    for name in sorted({name for name in dir(cls) if name[0] != "_"} - {*fields, *skipped}):
        member = inspect.getattr_static(cls, name)
        if inspect.isfunction(member):
            name += _signature(member)
        elif isinstance(member, staticmethod | classmethod) or not hasattr(member, "__get__"):
            continue
        if member.__doc__:
            described.append(f"- `{name}`: {' '.join(_text(member).split())}")
        else:
            plain.append(name)
    return [*[f"Members: {', '.join(f'`{name}`' for name in plain)}."] * bool(plain), "\n".join(described)]


def _entry(name, thing, shared):
    called = "" if _is(thing, Result, Exception) else f"`{name}{_signature(thing)}`. "
    has_members = inspect.isclass(thing) and not _is(thing, Exception)
    return [f"### `{name}`", called + _text(thing), *(_members(thing, dir(shared)) if has_members else [])]


def page():
    parts = [
        "# Python reference",
        "Every public name, as its docstring describes it. `docs/reference.py` writes this page. A member "
        "`log_y` is the natural logarithm of `y`, and stays right where `y` is beyond the range of a float.",
    ]
    things = {name: getattr(tw, name) for name in tw.__all__}
    for title in ORDER:
        parts.append(f"## {title}")
        if shared := SHARED.get(title):
            parts += ["Each has these members.", *_members(shared)]
        for name, thing in things.items():
            if title == next(each for each, belongs in SECTIONS.items() if belongs(thing)):
                parts += _entry(name, thing, shared)
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
