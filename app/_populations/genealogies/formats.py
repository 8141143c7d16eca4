"""Trees for tskit, genotypes as VCF, and spectra for dadi and moments."""

import json
import platform
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from tunedwaves._results.content import Provenance
from tunedwaves._results.display import printable, strict_json
from tunedwaves._results.saved.exports import GENEALOGY_FORMATS
from tunedwaves._runtime.paths import PathLike, as_path, atomic_write
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.models.model import Model

if TYPE_CHECKING:
    import tskit

# The most sites in a VCF, and its length in bases where the user gave none.
_MOST_SITES, _BASES = 1e6, 10**8


def check_exportable(path: PathLike) -> None:
    if as_path(path).suffix.lower() not in (*GENEALOGY_FORMATS, ".csv"):
        raise InputError(
            f"cannot tell how to export genealogies to {path}: end its name in .trees (tskit), in .vcf, "
            "in .fs (dadi and moments) or in .csv"
        )


def tree_sequence(
    parents: NDArray[np.int32],
    times: Floats,
    positions: Floats,
    length: float,
    model: Model,
    made: Provenance,
    index: int,
) -> "tskit.TreeSequence":
    """The leaves, whose x are `positions`, are the first nodes, and the root is the last."""
    import tskit

    tables, name, inner = tskit.TableCollection(length), model.growth._coordinate, len(positions) - 1
    tables.time_units = "generations"
    tables.populations.metadata_schema = tskit.MetadataSchema.permissive_json()
    tables.populations.add_row({"name": "population", "size": made.options["fixed_size"]})
    metadata, offsets = tskit.pack_strings(
        [json.dumps({name: x}) for x in positions.tolist()] + ["{}"] * inner
    )
    tables.nodes.set_columns(
        flags=np.repeat(np.array([tskit.NODE_IS_SAMPLE, 0], np.uint32), [len(positions), inner]),
        time=times,
        population=np.zeros(len(times), np.int32),
        metadata=metadata,
        metadata_offset=offsets,
    )
    schema = {"codec": "json", "type": "object", "properties": {name: {"type": "number"}}}
    tables.nodes.metadata_schema = tskit.MetadataSchema(schema)
    children = np.arange(len(times) - 1, dtype=np.int32)
    tables.edges.set_columns(
        left=np.zeros(len(children)),
        right=np.full(len(children), length),
        parent=parents[:-1].astype(np.int32),
        child=children,
    )
    record = {
        "schema_version": "1.0.0",
        "software": {"name": "tunedwaves", "version": made.versions["tunedwaves"]},
        "parameters": {"command": "genealogies", "model": repr(model), **made.options, "tree": index},
        "environment": {
            "os": {"system": platform.system(), "machine": platform.machine()},
            "libraries": {library: {"version": version} for library, version in made.versions.items()},
        },
    }
    tables.provenances.add_row(strict_json(record))
    tables.sort()
    return tables.tree_sequence()


def write_each[T](trees: Iterable[T], path: Path, write: Callable[[T, Path], object]) -> None:
    """The first, or with {} in the name all of them."""
    for index, tree in enumerate(trees):
        with atomic_write(path.with_name(path.name.replace("{}", str(index)))) as draft:
            write(tree, draft)
        if "{}" not in path.name:
            return


def write_genotypes(
    sequence: "tskit.TreeSequence", path: Path, rate: float, random: np.random.Generator
) -> None:
    """Neutral mutations fall on the one tree at this rate per genome, each at a base of its own."""
    tables, times = sequence.dump_tables(), sequence.nodes_time
    bases = int(sequence.sequence_length) if sequence.sequence_length > 1 else _BASES
    means = rate * (times[sequence.edges_parent] - times[sequence.edges_child])
    if means.sum() > _MOST_SITES or (counts := random.poisson(means)).sum() >= bases:
        raise InputError(
            f"this tree has about {means.sum():.2g} neutral mutations, and each needs a base of its own, of "
            f"at most {min(bases - 1, _MOST_SITES):.0f}. Lower neutral_rate, or raise sequence_length"
        )
    tables.sequence_length = bases
    tables.edges.right = np.full(sequence.num_edges, float(bases))
    positions = np.sort(random.choice(bases - 1, counts.sum(), replace=False)) + 1
    for position, node in zip(
        positions, random.permutation(sequence.edges_child.repeat(counts)), strict=True
    ):
        ancestral, derived = random.choice(list("ACGT"), 2, replace=False)
        tables.mutations.add_row(tables.sites.add_row(position, ancestral), node, derived)
    first, rest = tables.tree_sequence().as_vcf().split("\n", 1)
    remark = "##tunedwaves=Neutral mutations on one tree, so all sites are fully linked. REF is ancestral."
    path.write_text(f"{first}\n{remark}\n{rest}", encoding="ascii")


def write_spectrum(sites: Floats, heading: str, path: Path) -> None:
    """The shape, the counts from 0 to the whole sample, and a mask over those two ends."""
    lines = (
        f"# {printable(heading)}",
        f"{len(sites) + 2} unfolded",
        " ".join(map(repr, [0.0, *sites.tolist(), 0.0])),
        " ".join("1" + "0" * len(sites) + "1"),
    )
    with atomic_write(path) as draft:
        draft.write_text("\n".join(lines) + "\n", encoding="ascii", errors="replace")
