"""A finished field that every rank can read alone, though each node holds it only once."""

import mmap
import os
import tempfile
from contextlib import ExitStack, suppress

from mpi4py import MPI

import numpy as np

from tunedwaves.models.arrays import Floats, Integers

# Smaller arrays are simply copied, since each mapping keeps a file open.
SMALLEST_SHARED_BYTES = 4 << 20
# Nodes pass on this many numbers at a time, which bounds the buffers.
_PARCEL = 1 << 20


def node_copy(comm: MPI.Comm, count: int, places: Integers, rows: Floats) -> Floats:
    """Collective: the `count` rows of an array, of which this rank has those at `places`.

    The memory is a mapped file without a name. Unlike an MPI window, it is freed without a collective call.
    """
    shape = (count, *rows.shape[1:])
    if comm.size == 1 and np.array_equal(places, np.arange(count)):
        return rows
    if comm.size == 1 or 8 * np.prod(shape) < SMALLEST_SHARED_BYTES:
        whole = np.zeros(shape)
        whole[places] = rows
        comm.Allreduce(MPI.IN_PLACE, whole)
        return whole
    with ExitStack() as stack:
        node = _split_by_node(comm)
        stack.callback(node.Free)
        whole = _mapped(node, 8 * int(np.prod(shape))).reshape(shape)
        whole[places] = rows
        node.Barrier()
        leaders = comm.Split(min(node.rank, 1))
        stack.callback(leaders.Free)
        if node.rank == 0 and leaders.size > 1:
            for start in range(0, whole.size, _PARCEL):
                leaders.Allreduce(MPI.IN_PLACE, whole.reshape(-1)[start : start + _PARCEL])
        node.Barrier()
    return whole


def _split_by_node(comm: MPI.Comm) -> MPI.Comm:
    return comm.Split_type(MPI.COMM_TYPE_SHARED)


def _mapped(node: MPI.Comm, size: int) -> Floats:
    """Zeros that the ranks of a node share."""
    path = node.bcast(None if node.rank else _reserved(size))
    if path is None:
        raise MemoryError(f"no temporary folder has room for a result of {size / 1e9:.2g} GB")
    with open(path, "r+b") as file:
        memory = mmap.mmap(file.fileno(), size)
    node.Barrier()
    if node.rank == 0:
        os.unlink(path)
    return np.frombuffer(memory, float)


def _reserved(size: int) -> str | None:
    """A file of this size. It is allocated now, since a full disk would later kill the rank that writes."""
    for folder in ("/dev/shm", None):
        with suppress(OSError):
            handle, path = tempfile.mkstemp(prefix="tunedwaves-", dir=folder)
            try:
                os.ftruncate(handle, size)
                if hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(handle, 0, size)
                return path
            except OSError:
                os.unlink(path)
            finally:
                os.close(handle)
    return None
