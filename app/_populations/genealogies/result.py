"""The result of `genealogies`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tunedwaves._populations.genealogies import formats, spectra
from tunedwaves._results import display
from tunedwaves._results.base import Result
from tunedwaves._results.content import Provenance
from tunedwaves._runtime.paths import PathLike, as_path
from tunedwaves.models import checks
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.models.experiments import SerialDilution
from tunedwaves.models.model import Model

if TYPE_CHECKING:
    import tskit


@dataclass(frozen=True, eq=False, kw_only=True)
class Genealogies(Result):
    """Means over `trees` trees, with times in generations. `errors` holds standard errors.

    `branch_lengths[k - 1]` is the total length of the branches above k leaves. `pair_time` is the time back
    to the common ancestor of two individuals, and `ancestor_time` to that of the whole sample. `tajimas_d`
    is that of the mean spectrum at `neutral_rate`, or without a rate its limit for many mutations. It needs
    four samples. `speed`, `fitness_variance` and `substitution_rate` are those of the same histories.
    With recombination the means are over the sites of the genome too.
    """

    model: Model
    fixed_size: float
    dilution: SerialDilution | None = None
    branch_lengths: Floats
    pair_time: float
    ancestor_time: float
    total_length: float
    tajimas_d: float | None = None
    speed: float
    fitness_variance: float | None = None
    substitution_rate: float
    neutral_rate: float | None
    sequence_length: float
    trees: int
    seed: int
    errors: dict[str, Any]
    notes: tuple[str, ...]
    # A row for each tree that was kept whole. Its leaves are the first nodes, and its root is the last.
    _parents: NDArray[np.int32]
    _times: Floats
    _positions: Floats
    _provenance: Provenance

    @property
    def samples(self) -> int:
        return len(self.branch_lengths) + 1

    @property
    def kept(self) -> int:
        """How many trees `tree_sequences` gives."""
        return len(self._parents)

    @property
    def folded_branch_lengths(self) -> Floats:
        """By the number of leaves on the smaller side of a branch, from 1 to half the sample."""
        return spectra.fold(self.branch_lengths)

    def site_frequencies(self, neutral_rate: float, folded: bool = False) -> Floats:
        """The mean number of neutral mutations that 1, 2, … of the samples carry.

        neutral_rate: per genome and generation. Every mutation is at a new site.
        folded: count the rarer allele, as when the ancestral one is unknown.
        """
        lengths = self.folded_branch_lengths if folded else self.branch_lengths
        return checks.amount("neutral_rate", neutral_rate) * lengths

    def site_frequency_errors(self, neutral_rate: float, folded: bool = False) -> Floats:
        """The standard errors of `site_frequencies`."""
        errors: Floats = self.errors["folded_branch_lengths" if folded else "branch_lengths"]
        return checks.amount("neutral_rate", neutral_rate) * errors

    def diversity(self, neutral_rate: float) -> float:
        """π: the mean number of neutral differences between two genomes."""
        return 2 * checks.amount("neutral_rate", neutral_rate) * self.pair_time

    def tree_sequences(self, sequence_length: float | None = None) -> "Iterator[tskit.TreeSequence]":
        """One tskit tree sequence for each tree that was kept. Each has one tree.

        With recombination that is the tree at one random site: these are not trees along the genome.
        Each sample's metadata holds its fitness relative to the mean, or its position relative to a front.
        """
        length = self.sequence_length if sequence_length is None else sequence_length
        length = checks.parameter("sequence_length", length)
        if not self.kept:
            raise InputError("no tree was kept whole; run genealogies with keep=1 or more")
        made, trees = (
            (self.model, self._provenance),
            zip(self._parents, self._times, self._positions, strict=True),
        )
        return (formats.tree_sequence(*tree, length, *made, index) for index, tree in enumerate(trees))

    def export(self, path: PathLike) -> None:
        """Write .trees (tskit), .vcf, .fs (the spectrum, for dadi and moments) or .csv.

        A .trees file holds the first tree, and a .vcf file neutral mutations on it. With {} in the name,
        every kept tree gets a numbered file. Mutations and the spectrum are at `neutral_rate`, or else at
        θ = 2NU/b = 1, where a neutral spectrum is 1/k.
        """
        formats.check_exportable(path)
        target = as_path(path)
        rate = self.neutral_rate or self.model.offspring_variance / (2 * self.fixed_size)
        if target.suffix.lower() == ".trees":
            formats.write_each(self.tree_sequences(), target, lambda tree, draft: tree.dump(draft))
        elif target.suffix.lower() == ".vcf":
            write = partial(formats.write_genotypes, rate=rate, random=np.random.default_rng(self.seed))
            formats.write_each(self.tree_sequences(), target, write)
        elif target.suffix.lower() == ".fs":
            heading = f"{self._heading()}, at N = {self.fixed_size:g} and a neutral rate of {rate:g}"
            formats.write_spectrum(self.site_frequencies(rate), heading, target)
        else:
            super().export(path)

    def _summary(self) -> Mapping[str, Any]:
        names = (
            *("fixed_size", "samples", "pair_time", "ancestor_time", "total_length", "tajimas_d"),
            *("speed", "fitness_variance", "substitution_rate", "trees", "kept", "seed", "neutral_rate"),
        )
        summary = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        if rate := self.neutral_rate:
            summary |= {
                "diversity": self.diversity(rate),
                "segregating_sites": rate * self.total_length,
                "site_frequencies": self.site_frequencies(rate),
                "folded_site_frequencies": self.site_frequencies(rate, folded=True),
            }
        return summary | {"branch_lengths": self.branch_lengths}

    def _table(self) -> display.Table:
        numbers = {name: value for name, value in self._summary().items() if not np.ndim(value)}
        errors = dict(self.errors)
        # A few counts, from the rarest to the commonest, show the shape of the spectrum.
        for k in sorted({1, 2, 3, self.samples // 2, self.samples - 1} & set(range(1, self.samples))):
            name = f"length above {k} {'leaves' if k > 1 else 'leaf'}"
            numbers[name], errors[name] = self.branch_lengths[k - 1], errors["branch_lengths"][k - 1]
        return display.summary_table(numbers, errors)

    def _columns(self) -> Mapping[str, Any]:
        columns = {
            "leaves": np.arange(1, self.samples),
            "branch_length": self.branch_lengths,
            "branch_length_error": self.errors["branch_lengths"],
        }
        if rate := self.neutral_rate:
            columns |= {"sites": self.site_frequencies(rate), "sites_error": self.site_frequency_errors(rate)}
        return columns
