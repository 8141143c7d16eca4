"""Trees for tskit, and spectra for dadi and moments."""

import json
import platform
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from tunedwaves._files.atomic import PathLike, as_path, atomic_write
from tunedwaves._files.saved.exports import GENEALOGY_FORMATS
from tunedwaves._results.content import Provenance
from tunedwaves._results.display import printable, strict_json
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.models.model import Model

if TYPE_CHECKING:
    import tskit


def check_exportable(path: PathLike) -> None:
    if as_path(path).suffix.lower() not in (*GENEALOGY_FORMATS, ".csv"):
        raise InputError(
            f"cannot tell how to export genealogies to {path}: end its name in .trees (tskit), in .fs (dadi "
            "and moments) or in .csv"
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


def write_trees(sequences: "Iterable[tskit.TreeSequence]", path: Path) -> None:
    for index, sequence in enumerate(sequences):
        with atomic_write(path.with_name(path.name.replace("{}", str(index)))) as draft:
            sequence.dump(draft)
        if "{}" not in path.name:
            return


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
