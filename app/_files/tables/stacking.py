"""Finds rows that are no further mutations: the same ones measured again, as in another medium."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import combinations, groupby

from tunedwaves._files.tables.account import listed
from tunedwaves._files.tables.table import Table

# Labels are sought in this many columns, and followed from this many rows.
_COLUMNS, _ROWS = 12, 100
# Blocks of one length are a sign only if they are this long, and repeated labels if they are this many.
_BLOCK, _LABELS = 5, 2
_CODON_OR_RESIDUE = re.compile(r"[ACGTU]{3}|[A-Z][a-z]{2}|[A-Z*_-]|stop", re.I)
_FEWEST_RESIDUES = 10


def _is_alphabet(cells: Collection[str]) -> bool:
    """Bases, codons or residues. A site has a row for each of them, and they are different mutations."""
    if len(cells) >= _FEWEST_RESIDUES:
        return all(map(_CODON_OR_RESIDUE.fullmatch, cells)) and not any(map(str.islower, cells))
    return len(cells) > 2 and {*cells} <= {*"ACGTU"}


def _crossed(labels: Sequence[object], groups: Sequence[object]) -> bool:
    """Whether the labels come again in the other groups, and once in each."""
    pairs, counts = set(zip(labels, groups, strict=True)), Counter(labels)
    again = sum(count > 1 for count in counts.values())
    filled = 2 * len(pairs) > len(counts) * len(set(groups))
    return filled and len(pairs) >= 0.9 * len(labels) and again >= max(len(counts) / 2, _LABELS)


def _telling_columns(table: Table, label: int, others: list[int], letters: list[int]) -> tuple[int, ...]:
    """The one or two columns that tell apart the rows which share a label."""
    followed = set(table.cells(label, _ROWS))
    rows = table.rows_with(label, followed)
    if not len(followed) < len(rows) <= _ROWS**2 * 10:
        return ()
    cells = {column: table.grid[rows, column].tolist() for column in (label, *others, *letters)}

    def joined(*columns: int) -> list[tuple[str, ...]]:
        return list(zip(*(cells[column] for column in columns), strict=True))

    # Rows that were pooled on purpose differ in the columns that `where` names.
    labels = joined(label, *letters, *(column for column in others if column in table.chosen_by))
    free = [c for c in others if c not in (label, *table.chosen_by) and len(set(cells[c])) > 1]
    choices = (*combinations(free, 1), *combinations(free, 2))
    return next((columns for columns in choices if _crossed(labels, joined(*columns))), ())


def _in_even_blocks(table: Table, column: int) -> bool:
    lengths = [sum(1 for _ in run) for _, run in groupby(table.cells(column))]
    return len(set(lengths)) == 1 < len(lengths) == len(set(table.cells(column))) and lengths[0] >= _BLOCK


def _starts_again(table: Table, column: int) -> int | None:
    """The row at which the labels of the first rows begin once more, in their order."""
    cells = table.cells(column)
    again = cells.index(cells[0], 1) if cells.count(cells[0]) > 1 else 0
    repeats = again > _LABELS and cells[:again] == cells[again : 2 * again]
    return again if repeats and len(set(cells[:again])) == again else None


def doubt_pooling(table: Table, *columns: int) -> None:
    name, values = table.spelling(columns[0]), list(dict.fromkeys(table.cells(columns[0])))
    table.doubts.append(
        f"the rows look like several experiments, one for each value in {listed(map(table.label, columns))} "
        f"({listed(values, 4)}), and were pooled; choose with where={{{name!r}: {values[0]!r}}} "
        f"(as text, where={name}={values[0]}), or pool them with where={{{name!r}: 'any'}}"
    )


def check_not_stacked(table: Table, used: Sequence[int]) -> None:
    unused = [column for column in table.filled if column not in used]
    whole = [c for c in unused if c in table.textual or not (table.sample(c) % 1).any()][:_COLUMNS]
    levels = {column: set(table.cells(column, 10 * _ROWS)) for column in unused}
    letters = [column for column in whole if _is_alphabet(levels[column])]
    few = [c for c in unused if 2 * len(levels[c]) <= min(len(table.lines), 10 * _ROWS) and c not in letters]
    labels = [column for column in whole if column not in (*letters, *table.chosen_by)]
    # The column with the most values names the rows.
    labels.sort(key=lambda column: -len(levels[column]))
    telling = (_telling_columns(table, label, few[:_COLUMNS], letters) for label in (*labels, used[0]) if few)
    found = next(filter(None, telling), ())
    if not found and not letters:
        blocks = (c for c in labels if c in few and c in table.textual and _in_even_blocks(table, c))
        found = next(((column,) for column in blocks), ())
    if found:
        return doubt_pooling(table, *found)
    settled = table.chosen_by or table.lines_given or letters
    label = [*labels, *used][0]
    if not settled and (again := _starts_again(table, label)):
        first, line = table.lines[0], table.lines[again]
        table.doubts.append(
            f"the values in {table.label(label)} start again on line {line}, as if for another "
            f"experiment; choose with lines={first}-{line - 1}, or pool the rows with lines={first}-"
        )
