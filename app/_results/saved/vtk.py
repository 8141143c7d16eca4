"""The solver's own mesh with its fields, in VTK's XML formats. Each rank writes its share of the cells."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np

from tunedwaves._results.content import MeshFields
from tunedwaves._runtime.paths import PIECES_SUFFIX, atomic_write
from tunedwaves._runtime.rank_group import RankGroup
from tunedwaves._runtime.stack import load_stack
from tunedwaves.models.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

    import dolfinx

# DOLFINx names the index and the pieces after the collection.
_COLLECTION, _INDEX, _PIECE = "mesh.pvd", "mesh000000.pvtu", "mesh_p{rank}_000000.vtu"
# A cell's indicator is the largest at the points of a rule of this degree, which all lie inside it.
_INDICATOR_RULE = 5


def _functions(comm: "MPI.Comm", content: MeshFields) -> "list[dolfinx.fem.Function]":
    import basix
    import basix.ufl
    import dolfinx

    from tunedwaves.fem.handover import create_mesh, interpolated

    breaks, order = content.breaks, content.order
    mesh = create_mesh(comm, breaks, order, square=content.square)
    shape = mesh.basix_cell()
    # VTK takes the nodes of a cell to be evenly spaced.
    element = basix.ufl.element("P", shape, content.degree, basix.LagrangeVariant.equispaced)
    on_nodes, on_cells = (dolfinx.fem.functionspace(mesh, each) for each in (element, ("DP", 0)))
    weights = basix.create_element(basix.ElementFamily.P, shape, 1).tabulate(
        0, basix.make_quadrature(shape, _INDICATOR_RULE)[0]
    )[0, :, :, 0]
    inner = weights @ mesh.geometry.x[mesh.geometry.dofmaps[0], :order]

    functions = list(interpolated(on_nodes, content.fields, breaks).values())
    for function in functions:
        # VTK cannot read a NaN that has a sign.
        function.x.array[~np.isfinite(function.x.array)] = np.nan
    for name, values in content.indicators(inner.reshape(-1, order)).items():
        functions.append(dolfinx.fem.Function(on_cells, name=name))
        largest = np.abs(values.reshape(inner.shape[:2]).max(axis=1))
        functions[-1].x.array[on_cells.dofmap.list[:, 0]] = largest
    return functions


def _is_whole(piece: Path) -> bool:
    end = b"</VTKFile>\n"
    try:
        with piece.open("rb") as file:
            file.seek(-len(end), os.SEEK_END)
            return file.read() == end
    except OSError:
        return False


def _write_pieces(comm: "MPI.Comm", content: MeshFields, folder: Path, target: Path) -> None:
    """Collective."""
    import dolfinx

    def check_shared() -> None:
        if not folder.parent.is_dir():
            raise InputError(f"cannot write {target}: its folder is not shared by all ranks")

    def check_whole() -> None:
        # DOLFINx does not report a full disk.
        if not _is_whole(folder / _PIECE.format(rank=comm.rank)):
            raise InputError(f"cannot write {target}: the disk took only a part of it")

    group = RankGroup(comm)
    group.gather(check_shared)
    group.on_first(lambda: folder.mkdir(exist_ok=True))
    functions = _functions(comm, content)
    with dolfinx.io.VTKFile(comm, folder / _COLLECTION, "w") as file:
        file.write_function(functions)
    group.gather(check_whole)


def _own_communicator() -> "MPI.Comm":
    load_stack()
    from mpi4py import MPI

    return MPI.COMM_SELF


def write_vtu(content: MeshFields, path: Path) -> None:
    """One file, written by this process alone."""
    with atomic_write(path) as draft:
        folder = draft.with_name("pieces")
        _write_pieces(_own_communicator(), content, folder, path)
        (folder / _PIECE.format(rank=0)).rename(draft)


def write_pvtu(content: MeshFields, path: Path, comm: Any) -> None:
    """Collective on `comm`, if there is one: an index, and beside it a folder with a piece from each rank."""
    if comm is None:
        comm = _own_communicator()
    group, pieces = RankGroup(comm), path.with_suffix(PIECES_SUFFIX)
    load_stack(comm)

    with ExitStack() as drafts:
        # The pieces are put in place first, and then the index.
        paths = group.on_first(lambda: [drafts.enter_context(atomic_write(each)) for each in (path, pieces)])
        assert paths is not None
        index, folder = paths
        _write_pieces(comm, content, folder, path)

        def publish() -> None:
            tree = ElementTree.parse(folder / _INDEX)
            for piece in tree.iter("Piece"):
                piece.set("Source", f"{pieces.name}/{piece.get('Source')}")
            with drafts.pop_all():
                tree.write(index, encoding="utf-8", xml_declaration=True)

        group.on_first(publish)
