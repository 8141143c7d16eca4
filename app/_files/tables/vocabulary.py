"""The words that the reader understands in headings and labels."""

from enum import Enum, auto


class Meaning(Enum):
    EFFECT = auto()
    COST = auto()  # An effect whose sign may be turned round.
    FITNESS = auto()  # Neutral at 1, unless a word of change goes with it.
    RATE = auto()
    COUNT = auto()
    SHARE = auto()
    DENSITY = auto()
    CUMULATIVE = auto()
    EDGE = auto()
    TIME = auto()
    CONTROL = auto()
    SPEED = auto()
    FACTOR = auto()
    POSITION = auto()
    LABEL = auto()  # Tells which row this is, not how common it is.
    ERROR = auto()
    UNIT = auto()  # A unit that changes no number.
    PLAIN = auto()  # Says nothing about the numbers.


# Each unit of time under all its names.
_TIME_UNITS = (
    "generation gen gens division doubling replication",
    "second sec",
    "minute min",
    "hour hr h hourly",
    "day d daily",
    "week wk weekly",
    "month monthly",
    "year yr yearly annual",
    "cycle transfer passage",
)
TIME_UNITS = {word: names.split()[0] for names in _TIME_UNITS for word in names.split()}

_WORDS = {
    Meaning.EFFECT: "effect s sb selection selective sel coefficient coeff coef gain advantage benefit dfe "
    "change difference diff delta δ δw δf δs increase improvement increment step jump malthusian",
    Meaning.COST: "cost deleterious del harmful disadvantage loss decrease reduction defect deficit decline "
    "burden penalty load drop magnitude abs absolute minus neg negative",
    Meaning.FITNESS: "fitness fit w growth viability survival ratio fold",
    Meaning.RATE: "rate u ub ud mu μ supply",
    Meaning.COUNT: "count weight n number num multiplicity occurrence observed obs",
    Meaning.SHARE: "share fraction frac proportion prop probability prob frequency freq mass pmf",
    Meaning.DENSITY: "density dens pdf",
    Meaning.CUMULATIVE: "cumulative cumul cum cumsum cdf ecdf running",
    Meaning.EDGE: "from to low lower lo high upper hi left right start end edge bound max",
    Meaning.TIME: "time t when timepoint elapsed " + " ".join(TIME_UNITS),
    Meaning.CONTROL: "control gamma γ",
    Meaning.SPEED: "speed velocity v",
    Meaning.FACTOR: "factor multiplier",
    Meaning.POSITION: "x position pos coordinate",
    Meaning.LABEL: "id index idx no nr row unnamed label name gene locus site codon residue chromosome chrom "
    "chr clone strain line lineage isolate mutant mutation variant allele genotype barcode sample replicate "
    "rep run batch plate well population pop experiment condition temperature temp date type class",
    Meaning.ERROR: "error err stderr se sem sd std stdev stddev deviation sigma σ variance var ci confidence "
    "uncertainty p pval pvalue padj q qvalue fdr z",
    Meaning.UNIT: "unit dimensionless unitless genome cell individual capita",
    Meaning.PLAIN: "score of the a an and for on at with vs versus over value val y data column col raw "
    "mean average avg median estimate estimated est measured inferred fitted corrected net total relative "
    "rel normalised normalized norm competitive beneficial mutational size bin mid midpoint centre center "
    "distribution wild wt wildtype ancestor ancestral initial new natural b note comment",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}

FRACTIONS = (
    dict.fromkeys(["%", "percent", "percentage", "pct", "perc", "pcnt", "prozent", "hundredth"], 1e-2)
    | dict.fromkeys(["‰", "permille", "permil", "promille", "thousandth"], 1e-3)
    | {"‱": 1e-4, "ppm": 1e-6, "millionth": 1e-6, "ppb": 1e-9, "billionth": 1e-9}
)
MULTIPLES = {
    "cent": 1e2,
    "hundred": 1e2,
    "mille": 1e3,
    "mil": 1e3,
    "thousand": 1e3,
    "million": 1e6,
    "billion": 1e9,
}
# These change the numbers in a way that the heading does not settle.
SCALED = {
    "ns",
    "nes",
    "scaled",
    "rescaled",
    "times",
    "pp",
    "bp",
    "bps",
    "basis",
    "pc",
    "centi",
    "milli",
    "micro",
    "sqrt",
    "squared",
}
LOGARITHMS = {"ln", "log", "lg", "logarithm", "lfc", "logfc", "logit"}


# A column under such a name says nothing of what it holds, and so nothing against it.
PLACEHOLDERS = {"x", "y", "value", "val", "data", "column", "col", "v", "unnamed"}


def singular(word: str) -> str:
    known = (_MEANINGS, FRACTIONS, MULTIPLES)
    if len(word) > 3 and not any(word in words for words in known):
        for form in (word.removesuffix("s"), word.removesuffix("ies") + "y"):
            if any(form in words for words in known):
                return form
    return word


def meaning_of(word: str) -> Meaning | None:
    return _MEANINGS.get(word)
