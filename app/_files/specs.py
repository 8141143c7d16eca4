"""The parts of a model by name and settings, as in `staircase:rate=1e-5,effect=0.01` or in TOML."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from importlib import import_module
from operator import add
from pathlib import Path
from pkgutil import iter_modules
from typing import Any, get_args, get_type_hints

import tunedwaves
from tunedwaves import models
from tunedwaves._files.tables.effects import read_effects
from tunedwaves._files.tables.numerals import readings
from tunedwaves._files.tables.series import Series, read_series, settings_of
from tunedwaves._files.text import STANDARD_INPUT, suggestion
from tunedwaves._runtime.paths import as_path
from tunedwaves.models.errors import InputError
from tunedwaves.models.growth import Growth
from tunedwaves.models.kernels import Kernel, Modulated
from tunedwaves.models.laws import frozen_law, parameter_names
from tunedwaves.models.model import Model

_TEXT_SETTINGS = ("file", "edge_columns", "sheet", "lines", "where", "exclude")
_TRUTH = {"true": True, "yes": True, "false": False, "no": False}
# These are built from a function, not from settings.
_NOT_BY_NAME = ("Density", "GrowthFunction")
_LIST_SETTINGS = ("edges", "effects", "rates", "x", "g")
# Any kernel takes this setting, the k of `k * kernel`.
_FACTOR = "factor"


def _makers(base: type) -> dict[str, Callable[..., Any]]:
    """The public classes of this kind, by their names in lower case."""
    # Asking the package for each of its names would import every verb.
    modules = (import_module(each.name) for each in iter_modules(models.__path__, f"{models.__name__}."))
    classes = dict(pair for module in modules for pair in inspect.getmembers(module, inspect.isclass))
    public = {name: classes[name] for name in tunedwaves.__all__ if name in classes}
    makers: dict[str, Callable[..., Any]] = {
        name.lower(): cls
        for name, cls in public.items()
        if issubclass(cls, base) and name not in _NOT_BY_NAME
    }
    return makers | {"table": read_effects} if base is Kernel else makers


def _spelling(word: str) -> str:
    return word.strip().casefold().replace("-", "_")


def _noun(base: type) -> str:
    return re.sub("(?<=[a-z])(?=[A-Z])", " ", base.__name__).lower()


def known_keys(pairs: Iterable[tuple[str, Any]], known: Sequence[str], owner: str) -> dict[str, Any]:
    """The settings under their proper names, whatever their letter case. Unknown ones are refused."""
    names = {_spelling(name): name for name in known}
    settings = {}
    for key, value in pairs:
        name = names.get(_spelling(key))
        if name is None:
            raise InputError(f"{owner} has no setting {key.strip()!r}; {suggestion(key.strip(), known)}")
        if name in settings:
            raise InputError(f"{owner} is given {name} twice")
        settings[name] = value
    return settings


def from_text(value: Any) -> Any:
    """A number or a truth value that was written as text. Anything else is left for its user to judge."""
    if not isinstance(value, str):
        return value
    word = value.strip().lower()
    if re.fullmatch(r"[0-9]+(e\+?[0-9])?", word) and len(word) < 16:
        return int(float(word))
    # In a table's cell, a bare 10² could be 10 with a footnote. In a setting it cannot.
    power = re.sub(r"^([+-]?)(?=10[\^⁻⁰¹²³⁴-⁹])", r"\g<1>1*", word.replace("**", "^"))
    number = None if "," in word else readings(power).get(".")
    return _TRUTH.get(word, word) if number is None else number


def from_texts(settings: dict[str, Any], folder: Path = Path()) -> dict[str, Any]:
    if settings.get("file", STANDARD_INPUT) != STANDARD_INPUT:
        settings = settings | {"file": folder / as_path(settings["file"])}
    return {
        key: value if key in _TEXT_SETTINGS or key.endswith("_column") else from_text(value)
        for key, value in settings.items()
    }


def _list_from_text(value: Any) -> Any:
    """Numbers between commas, semicolons or spaces, with brackets or without."""
    words = (
        re.split(r"\s*[,;]\s*|\s+", value.strip().strip("[]()").strip()) if isinstance(value, str) else value
    )
    return list(map(from_text, words)) if isinstance(words, list) else words


def _with_law(pairs: list[tuple[str, Any]], own: Sequence[str]) -> list[tuple[str, Any]]:
    """A law is named as in scipy.stats. Its parameters follow in brackets, or stand among the settings."""
    given = [value for key, value in pairs if _spelling(key) == "law"]
    if len(given) != 1:
        raise InputError("distribution needs one law, such as law=lognorm,s=2,scale=0.001")
    written = re.fullmatch(r"\s*(?:scipy\.)?(?:stats\.)?(\w+)\s*(?:\((.*)\))?\s*", str(given[0]))
    if written is None:
        raise InputError(f"cannot read the law {given[0]!r}: write it as lognorm(s=2, scale=0.001)")
    name, inner = written[1].lower(), _split(f"{written[1]}:{written[2] or ''}")[1]
    of_law = parameter_names(name)
    settings = known_keys([*pairs, *inner], [*own, *of_law], "distribution")
    law = frozen_law(name, {key: from_text(settings.pop(key)) for key in of_law if key in settings})
    return list((settings | {"law": law}).items())


def _with_account[T](made: T, table: Series) -> T:
    object.__setattr__(made, "_account", table.account)
    return made


def _modulated(kernel: Any, factor: Any, folder: Path) -> Kernel:
    """On the command line, brackets keep the settings of the kernel and of the table apart."""
    kernel, factor = (re.sub(r"^\((.*)\)$", r"\1", v) if isinstance(v, str) else v for v in (kernel, factor))
    bare = parse_kernels(kernel, folder)
    if isinstance(factor, str) or (isinstance(factor, Mapping) and "file" in factor):
        table = _series(
            "factor", table_settings(factor) if isinstance(factor, str) else factor.items(), folder
        )
        return _with_account(Modulated(bare, table), table)
    if not isinstance(factor, Mapping) or set(factor) != {"x", "values"}:
        raise InputError("the factor of modulated is a file with columns x and factor, or lists x and values")
    return Modulated(bare, (factor["x"], factor["values"]))


def _build(base: type, name: str, pairs: Iterable[tuple[str, Any]], folder: Path) -> Any:
    makers, kind = _makers(base), re.sub("[_ ]", "", _spelling(name))
    pairs = list(pairs)
    if base is Growth and kind in ("table", "growthtable"):
        kind = "growthtable"
        if any(_spelling(key) == "file" for key, _ in pairs):
            table = _series("growth", pairs, folder)
            return _with_account(makers[kind](*table), table)
    if kind not in makers:
        raise InputError(f"unknown {_noun(base)} {name!r}; {suggestion(name, makers)}")
    parameters = inspect.signature(makers[kind]).parameters
    scales = base is Kernel and _FACTOR not in parameters
    known = [*parameters, *[_FACTOR] * scales]
    settings = known_keys(_with_law(pairs, known) if "law" in parameters else pairs, known, kind)
    missing = [
        key for key, about in parameters.items() if about.default is about.empty and key not in settings
    ]
    if missing:
        raise InputError(f"{kind} needs {' and '.join(missing)}")
    if "kernel" in settings:
        return _modulated(settings["kernel"], settings[_FACTOR], folder)
    settings |= {key: _list_from_text(settings[key]) for key in _LIST_SETTINGS if key in settings}
    settings = from_texts(settings, folder)
    factor = settings.pop(_FACTOR, None) if scales else None
    try:
        made = makers[kind](**settings)
        return made if factor is None else factor * made
    except InputError as error:
        error.args = (f"{kind}: {error}",)
        raise


def _split(text: str) -> tuple[str, list[tuple[str, str]]]:
    name, _, rest = text.partition(":")
    factor, times, name = name.rpartition("*")
    pairs = [(_FACTOR, factor)] if times else []
    # Only a comma before `key=` separates, so that a file's name may hold commas, and none in brackets.
    rest = rest.strip().removesuffix(",")
    for setting in re.split(r",(?=\s*[\w.-]+\s*=)(?![^(]*\))", rest) if rest else ():
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"cannot read {text!r}: write it as name:key=value,key=value")
        pairs.append((key, value.strip()))
    for option in ("where", "exclude"):
        if len(values := [value for key, value in pairs if _spelling(key) == option]) > 1:
            pairs = [pair for pair in pairs if _spelling(pair[0]) != option] + [(option, ";".join(values))]
    return name.strip(), pairs


def parse(base: type, spec: object, folder: Path = Path()) -> Any:
    """An object of a class under `base`. A class that is the only one of its kind need not be named."""
    only = [*makers] if len(makers := _makers(base)) == 1 else []
    if isinstance(spec, str):
        named = not only or re.match(r"[^=]*:", spec)
        return _build(base, *_split(spec if named else f"{only[0]}:{spec}"), folder)
    what = _noun(base)
    if not isinstance(spec, Mapping):
        raise InputError(f"a {what} is a table with a type, or text such as name:key=value, not {spec!r}")
    types = [key for key in spec if _spelling(key) == "type"]
    if only and not types:
        return _build(base, only[0], spec.items(), folder)
    if len(types) != 1 or not isinstance(spec[types[0]], str):
        raise InputError(f'a {what} needs one type = "...", out of: {", ".join(makers)}')
    return _build(base, spec[types[0]], [pair for pair in spec.items() if pair[0] not in types], folder)


def settings_in(text: str) -> list[tuple[str, str]]:
    """Those of `key=value,key=value`."""
    return _split(f":{text}")[1]


def parse_law(text: str) -> Any:
    """A frozen law of scipy.stats, written as lognorm(s=2, scale=0.001)."""
    return dict(_with_law([("law", text)], ["law"]))["law"]


def table_settings(text: str) -> list[tuple[str, str]]:
    """Those of `table:file=FILE,...`, or of a file's name alone."""
    return _split(text)[1] if re.match(r"\s*table\s*:.*=", text, re.I) else [("file", text)]


def _series(what: str, pairs: Iterable[tuple[str, Any]], folder: Path) -> Series:
    settings = from_texts(known_keys(pairs, ["file", *settings_of(what)], f"a table of the {what}"), folder)
    if "file" not in settings:
        raise InputError(f"a table of the {what} needs file")
    return read_series(what=what, **settings)


def parse_series(text: str, what: str, **more: Any) -> Series:
    """A table of the control, the speed, the rate factor or the start, with `more` of its settings."""
    return _series(what, [*table_settings(text), *more.items()], Path())


def parse_kernels(specs: object, folder: Path = Path()) -> Kernel:
    """One kernel, or the sum of a list of them. Files are looked for from `folder`."""
    listed = specs if isinstance(specs, list) else [specs]
    if not listed:
        raise InputError("the list of kernels is empty")
    return reduce(add, (parse(Kernel, spec, folder) for spec in listed))


def parse_field(name: str, spec: object, folder: Path = Path()) -> Any:
    """A field of Model, read by its type."""
    hint = get_type_hints(Model)[name]
    base = next(iter(get_args(hint)), hint)
    if base is float:
        return from_text(spec)
    if type(None) in get_args(hint) and str(spec).strip().lower() == "none":
        return None
    return parse_kernels(spec, folder) if base is Kernel else parse(base, spec, folder)
