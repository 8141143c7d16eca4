"""Reads a column's heading word by word: what it names, its unit, and what is left over."""

import math
import re
import unicodedata
from dataclasses import dataclass, field
from functools import lru_cache

from tunedwaves._files.tables import vocabulary
from tunedwaves._files.tables.vocabulary import FRACTIONS, MULTIPLES, TIME_UNITS, Meaning, meaning_of

_TOKEN = re.compile(
    r"(?P<power>(?:(?<![a-z])[x×*·] ?)?(?<![\d.])"
    r"(?:10 ?(?:\^|\*\*) ?[({]?[+-]?\d{1,2}[)}]?|10-\d{1,2}|(?:10?|1\.0+|(?<![a-z]))e[+-]?\d{1,2})(?!\d))"
    r"|(?P<inverse>\^[({]?-1[)}]?|(?<=[a-z])-1(?![\d.]))"
    r"|(?P<times>(?:(?<![a-z])x|[×*·]) ?(?=\d))"
    r"|(?P<number>\d{1,3}(?:[, ]000)+|\d+(?:\.\d+)?)|(?P<word>[^\W\d_]+|[%‰‱])|(?P<mark>[()\[\]{},/=<>≈≤≥])"
)
_POWER = r"(?:10 ?(?:\^|\*\*) ?[({]?[+-]?\d+|10-\d+|1e[+-]?\d+|10{2,}|10{0,2}(?:,000)+|0\.0*1)(?!\d)"
_AMOUNT = rf"(?:(?:{'|'.join(MULTIPLES)})s?\b|{_POWER}(?! ?[%m]))"
_STATED_UNIT = re.compile(
    rf"[(\[] ?[%‰]|[%‰‱]|\b(?:{'|'.join(filter(str.isalpha, FRACTIONS))})s?\b"
    rf"|\b(?:per |units? ?(?:of |[:=] ?)|times |(?:multiplied|divided|scaled) by ){_AMOUNT}"
    rf"|\bin {_AMOUNT}(?! (?!per\b|unit)[a-z])"  # But not "in 1000 clones".
    rf"|(?:\bx|[×*]) ?{_POWER}|(?<![\w.]){_POWER} ?[x×*·] ?(?:s|u|μ|effect|rate)s?\b|[(\[]{_POWER}[)\]]"
    rf"|\blog ?(?:10|2)\b|\b[24] ?n_?e? ?s\b"
)
# A heading is short. Prose is only searched for units, and this much of it is enough.
_LONGEST = 500


@dataclass
class Heading:
    name: list[str] = field(default_factory=list)  # The words outside the unit.
    meanings: set[Meaning] = field(default_factory=set)
    factor: float = 1.0  # What a cell is multiplied by.
    units: list[str] = field(default_factory=list)  # The words that gave the factor.
    per: str | None = None  # The unit of time that it is divided by.
    time_unit: str | None = None  # That one, or the one that it is counted in.
    logarithm: str | None = None
    scaled: list[str] = field(default_factory=list)  # Words that change the numbers, but do not say how.
    unclear: list[str] = field(default_factory=list)  # Words that may do so, or stand where a unit would.
    unknown: list[str] = field(default_factory=list)  # The other words that are not understood.

    def means(self, *meanings: Meaning) -> bool:
        return not self.meanings.isdisjoint(meanings)

    def names(self, *meanings: Meaning) -> bool:
        """As `means`, by the words outside the unit only: γ(t) names no time."""
        return any(meaning_of(word) in meanings for word in self.name)

    @property
    def is_unit(self) -> bool:
        """Whether it holds nothing else, as in a row of units below the names."""
        plain = self.meanings <= {Meaning.TIME, Meaning.UNIT, Meaning.SHARE, Meaning.LABEL, Meaning.PLAIN}
        stated = self.units or self.scaled or self.means(Meaning.TIME, Meaning.UNIT, Meaning.SHARE)
        return bool(plain and stated and not self.unknown and not self.unclear)


@dataclass(frozen=True)
class _Token:
    kind: str = ""
    text: str = ""
    spaced: bool = False

    @property
    def value(self) -> float | None:
        if self.kind == "power":
            power = int(re.findall(r"[+-]?\d+", self.text)[-1])
            return float(f"1e{power}")
        return float(re.sub("[, ]", "", self.text)) if self.kind == "number" else MULTIPLES.get(self.text)


def _plain(text: str) -> str:
    text = re.sub("[⁻⁺⁰¹²³⁴-⁹]+", r"^\g<0>", text[:_LONGEST])
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return re.sub("[−–]", "-", text).casefold()


def _tokens(text: str) -> list[_Token]:
    text = _plain(text)
    return [
        _Token(str(found.lastgroup), vocabulary.singular(found[0]), text[: found.start()].endswith(" "))
        for found in _TOKEN.finditer(text)
    ]


def _is_round(value: float) -> bool:
    """Whether a number is more likely a scale than a label, such as a year or a temperature."""
    return 0 < value < math.inf and value not in (1, 10) and math.log10(value).is_integer()


class _Parser:
    def __init__(self, text: str) -> None:
        self.heading, self._tokens, self._next = Heading(), _tokens(text), 0
        self._in_unit = False
        while (token := self._take()).kind:
            getattr(self, f"_{token.kind}")(token)
        heading = self.heading
        # Among words that are not understood, as in (Cu ppm), a factor may belong to them.
        if heading.unclear and heading.units and heading.units != ["%"]:
            heading.unclear = list(dict.fromkeys(heading.units + heading.unclear))
            heading.factor, heading.units = 1.0, []

    def _peek(self, offset: int = 0) -> _Token:
        index = self._next + offset
        return self._tokens[index] if 0 <= index < len(self._tokens) else _Token()

    def _take(self) -> _Token:
        self._next += 1
        return self._peek(-1)

    def _scale(self, factor: float, words: str) -> None:
        if self.heading.units:
            self.heading.unclear.append(words)
        if factor != self.heading.factor:
            self.heading.factor *= factor
            self.heading.units.append(words)

    def _mark(self, token: _Token) -> None:
        if token.text == "/":
            self._per(token)
        elif token.text not in "=<>≈≤≥":
            self._in_unit = token.text not in ")]}"
        elif self._peek().value is not None and meaning_of(self._peek(-2).text) is not Meaning.UNIT:
            self._take()  # A condition, as in N = 1e6.

    def _per(self, token: _Token) -> None:
        self._in_unit = True
        if (value := self._peek().value) is not None:
            amount = self._take()
            while self._peek().text in MULTIPLES:
                value *= MULTIPLES[self._take().text]
            words = f"{token.text} {amount.text}"
            if token.text == "/" and amount.kind == "power" and value < 1:
                self._scale(value, words)
            elif value > 1 and math.log10(value).is_integer() and "word" in (token.kind, self._peek().kind):
                self._scale(1 / value, words)
            elif value != 1:
                self.heading.unclear.append(words)
        # A rate per site is not yet a rate per individual.
        if meaning_of(self._peek().text) is Meaning.LABEL:
            self.heading.unclear.append(f"{token.text} {self._peek().text}")
        ahead = (self._peek(offset).text for offset in (0, 1))
        self.heading.per = next((TIME_UNITS[word] for word in ahead if word in TIME_UNITS), self.heading.per)

    def _inverse(self, token: _Token) -> None:
        self.heading.per = TIME_UNITS.get(self._peek(-2).text, self.heading.per)

    def _times(self, token: _Token) -> None:
        amount = self._take()
        if amount.value is not None and _is_round(amount.value) and amount.value < 1:
            self._scale(amount.value, f"× {amount.text}")
        elif amount.value and (amount.value == 10 or _is_round(amount.value)):
            self.heading.scaled.append(f"× {amount.text}")
        elif token.text.strip() != "x" or self._in_unit:
            self.heading.unclear.append(f"× {amount.text}")

    def _power(self, token: _Token) -> None:
        """Under ×10⁻⁶, 3 is 3×10⁻⁶. Under ×10⁶ it is either that or 3×10⁶: both customs are alive."""
        value = token.value or 1
        before, after = self._peek(-2), self._peek()
        # In "day 10-12" or "run E2", a power is only a way to read a range or a label.
        follows_name = before.kind == "word" and before.text not in ("in", "of")
        in_name = token.text.startswith(("e", "10-")) or (value > 1 and not token.spaced)
        counts = after.kind == "word" and after.text != "per" and (value > 1 or not meaning_of(after.text))
        if (follows_name and in_name) or counts:
            self.heading.unclear.append(token.text)
        elif value < 1:
            self._scale(value, token.text)
        elif value > 1:
            self.heading.scaled.append(token.text)

    def _number(self, token: _Token) -> None:
        """A number is a condition, as in "2% glucose" or "30 °C", unless it may be a scale."""
        after = self._peek()
        if after.text in FRACTIONS:
            self._take()
            follows = self._peek()
            if follows.kind == "word" and follows.text != "per" and not meaning_of(follows.text):
                self._take()
            elif meaning_of(follows.text) is not Meaning.ERROR:
                self.heading.unclear.append(f"{token.text}{after.text}")
                if after.spaced:
                    self._scale(FRACTIONS[after.text], after.text)
        elif after.text in vocabulary.SCALED or (after.text in ("n", "ne") and token.text in "24"):
            self.heading.scaled.append(token.text + self._take().text)
        elif _is_round(token.value or 0) and (
            self._in_unit or after.kind != "word" or after.text in ("s", "x")
        ):
            self.heading.unclear.append(token.text)
        elif after.text in ("c", "m", "mm", "μm", "nm", "mg", "μg", "ml"):
            self._take()
        elif not self._in_unit and after.text != "/":
            self.heading.name.append(token.text)
        elif token.value != 1 and self._peek(-2).text in ("(", "[") and after.kind != "word":
            self.heading.unclear.append(token.text)  # 10⁶ that has lost its raised place is 106.

    def _word(self, token: _Token) -> None:
        word, heading = token.text, self.heading
        if word == "per":
            self._per(token)
        elif word in ("in", "as") or (word in ("part", "parts") and self._peek().text == "per"):
            self._in_unit = True
        elif word in FRACTIONS:
            self._scale(FRACTIONS[word], word)
            self._in_unit = True
            if self._peek().text in ("point", "points"):
                self._take()
        elif word in vocabulary.LOGARITHMS:
            heading.logarithm = word + (self._take().text if self._peek().text in ("2", "10", "e") else "")
            heading.name.append(word)
        elif word in MULTIPLES:
            heading.scaled.append(word)
        elif word in vocabulary.SCALED:
            heading.unclear.append(word)
        else:
            self._other(word)

    def _other(self, word: str) -> None:
        heading = self.heading
        if meaning := meaning_of(word):
            heading.meanings.add(meaning)
            if self._in_unit or len(self._tokens) == 1:
                heading.time_unit = TIME_UNITS.get(word, heading.time_unit)
        else:
            (heading.unclear if self._in_unit else heading.unknown).append(word)
        if not self._in_unit:
            heading.name.append(word)


@lru_cache(maxsize=1024)
def parse(text: str) -> Heading:
    """The result is shared, so do not change it."""
    return _Parser(text).heading


def unit_in_prose(text: str) -> str | None:
    """A unit that a title or a comment states. "In 2% glucose" and "U = 1e-5" state none."""
    plain = _plain(text)
    return next(
        (
            found[0].strip("([) ]")
            for found in _STATED_UNIT.finditer(plain)
            if not _ends_in_number(plain[: found.start()])
        ),
        None,
    )


def _ends_in_number(text: str) -> bool:
    return text.rstrip()[-1:].isdigit() and not re.search(r"[a-z]\d+ *$|table \w+ *$", text)


def _key(name: str) -> str:
    return re.sub(r"[\s_\-'\u200b]", "", unicodedata.normalize("NFKC", name).casefold())


def answers_to(cell: str, name: str) -> bool:
    """Letter case, plurals and plain words in brackets do not matter."""
    bare = re.sub(r"[(\[](?:1/)?[^\d‰]*[)\]]$", "", _key(cell[:_LONGEST]))
    return _key(name) in (_key(cell), bare, bare.removesuffix("s"))


def is_named(cell: str, name: str) -> bool:
    """As `answers_to`, but any unit may follow the name."""
    return answers_to(cell, name) or (bool(_key(name)) and "".join(parse(cell).name) == _key(name))
