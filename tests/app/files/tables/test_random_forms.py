"""Known tables, written in random forms, give the right kernel or a message. Plain ones give no message."""

import gzip
import io
import random
import warnings

import openpyxl
import pytest

import tunedwaves as tw

# Heading → what its cells are multiplied by when they are written.
PLAIN_EFFECTS = {"effect": 1, "Effects": 1, "effect (%)": 100, "effect (per generation)": 1}
OTHER_EFFECTS = {"s in 3% glycerol": 1, "s (T=1e-2)": 1, "effect, percent": 100, "100 s": 100, "s [‰]": 1e3}
OTHER_EFFECTS |= {"effect (sadasosa)": 100, "37": 1}
PLAIN_RATES = {"rate": 1, "Rate (1/generation)": 1, "rate (×10⁻⁹)": 1e9}
OTHER_RATES = {"Ub": 1, "p": 1, "rate per million": 1e6, "rate x 1e6": 1e6, "hits": 1e9}
PLAIN_LABELS = ["spoT", "rpoB", "pykF", "A12", "K43N", "topA"]
OTHER_LABELS = ["#4", "#b", "clone #2", "%7", "N", "two words"]
SUMMARIES = {"Mean": lambda v: sum(v) / len(v), "total": sum, "s.d.": max, "n": len, "Max.": max}


def written(choose, plain):
    """The rows of a table, the options to read it by, and the effects and rates that it stands for."""
    count = choose.randint(2, 12)
    effects = [value / 1e5 for value in choose.sample([*range(-9000, 0), *range(1, 4000)], count)]
    rates = [choose.randint(1, 9999) / 1e9 for _ in effects]
    effect_name, effect_factor = choose.choice([*(PLAIN_EFFECTS | ({} if plain else OTHER_EFFECTS)).items()])
    rate_name, rate_factor = choose.choice([*(PLAIN_RATES | ({} if plain else OTHER_RATES)).items()])
    labels = choose.choices(PLAIN_LABELS + ([] if plain else OTHER_LABELS), k=count)
    columns = {
        "gene": labels,
        effect_name: [effect * effect_factor for effect in effects],
        rate_name: [rate * rate_factor for rate in rates],
    }
    for extra in choose.sample(["position", "stderr"], choose.randint(0, 2)):
        columns[extra] = [choose.randint(1, 5000) for _ in effects]
    if not plain and choose.random() < 0.2:
        label, statistic = choose.choice([*SUMMARIES.items()])
        columns = {name: [*c, label if name == "gene" else statistic(c)] for name, c in columns.items()}
    names = choose.sample([*columns], len(columns))
    rows = [names, *map(list, zip(*(columns[name] for name in names), strict=True))]
    if not plain and choose.random() < 0.1:
        rows[choose.randint(1, 2)][names.index(effect_name)] = choose.choice(["lethal", "NA", "<0.1", ""])
    options = {} if effect_name in PLAIN_EFFECTS else {"effect_column": names.index(effect_name) + 1}
    options |= {} if rate_name in PLAIN_RATES else {"total_rate": sum(rates)}
    above = choose.choice([[], [["Fitness effects, 2023"], []], [["# in 2% glucose"]]])
    return above + rows, options, effects, rates


def as_file(choose, rows):
    if choose.random() < 0.05:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(stream := io.BytesIO())
        return io.BytesIO(stream.getvalue())
    separator, mark = choose.choice([",.", ";.", ";,", "\t.", "\t,", "|.", " ."])
    form = choose.choice(["{:.8g}", "{:.7e}"])

    def cell(value):
        text = value if isinstance(value, str) else form.format(value).replace(".", mark)
        return f'"{text}"' if separator in text or not text else text

    lines = (separator.join(map(cell, row)) if len(row) > 1 else "".join(row) for row in rows)
    data = choose.choice(["\n", "\r\n"]).join(lines).encode(choose.choice(["utf-8", "utf-8-sig", "utf-16"]))
    return io.BytesIO(gzip.compress(data) if choose.random() < 0.1 else data)


def outcome(seed, plain):
    choose = random.Random(seed)
    rows, options, effects, rates = written(choose, plain)
    with warnings.catch_warnings():
        warnings.simplefilter("error", tw.ModelWarning)
        try:
            kernel = tw.read_effects(as_file(choose, rows), **options)
        except (tw.InputError, tw.ModelWarning) as message:
            return str(message)
    assert kernel.effects == pytest.approx(effects, rel=1e-6, abs=0), (seed, rows)
    assert kernel.rates == pytest.approx(rates, rel=1e-6, abs=0), (seed, rows)
    return None


def test_any_form_gives_the_right_kernel_or_a_message():
    messages = [outcome(seed, plain=False) for seed in range(600)]
    assert messages.count(None) > 60


def test_a_plain_form_gives_no_message():
    messages = filter(None, (outcome(seed, plain=True) for seed in range(300)))
    # Nothing else in a small table may tell whether 1,234 is a decimal.
    assert [message for message in messages if "decimal=comma" not in message] == []
