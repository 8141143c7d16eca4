"""Keeps compiled code on disk without locks, so that a killed or a simultaneous run cannot block another."""

import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path


@cache
def compiler_flags() -> list[str]:
    # Named instruction sets, unlike -march=native, enter the cache key, so unlike nodes can share a cache.
    cpu = Path("/proc/cpuinfo")
    features = cpu.read_text().split() if cpu.exists() else []
    return ["-O3", "-g0", *(f"-m{name}" for name in ("avx2", "fma") if name in features)]


@contextmanager
def _own_compiler() -> Iterator[None]:
    """A conda environment has its compiler beside Python, which is on the PATH only once it is activated."""
    before = os.environ.get("PATH", os.defpath)
    if Path(sys.base_prefix, "conda-meta").is_dir():
        os.environ["PATH"] = os.pathsep.join([str(Path(sys.base_prefix, "bin")), before])
    try:
        yield
    finally:
        os.environ["PATH"] = before


def _folders(preferred: Path) -> Iterator[Path]:
    yield preferred
    spare = Path(tempfile.gettempdir(), f"tunedwaves-{os.getuid()}")
    with suppress(OSError):
        spare.mkdir(mode=0o700, exist_ok=True)
        status = spare.lstat()
        # Code is loaded from here, so nobody else may be able to write to it.
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield spare


def _checksums(entry: Path) -> bytes:
    return repr([(path.name, zlib.crc32(path.read_bytes())) for path in sorted(entry.glob("*.so"))]).encode()


def _load_or_build[T](entry: Path, build: Callable[[Path], T]) -> T:
    if entry.is_dir():
        with suppress(OSError, ImportError):
            # Loading a library that was cut off would kill the process.
            if (entry / "checksums").read_bytes() == _checksums(entry):
                return build(entry)
        # Damaged, as by a full disk or a purge of old files.
        shutil.rmtree(entry, ignore_errors=True)
    entry.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="draft-", dir=entry.parent, ignore_cleanup_errors=True) as folder:
        draft = Path(folder, entry.name)
        built = build(draft)
        # This fails if another run was first, whose entry is as good.
        with suppress(OSError):
            (draft / "checksums").write_bytes(_checksums(draft))
            draft.rename(entry)
    return built


@_own_compiler()
def cached[T](preferred: Path, key: str, build: Callable[[Path], T]) -> T:
    """`build(folder)` loads the code that it finds in the folder, and otherwise compiles it there."""
    for folder in _folders(preferred):
        # The folder may be missing, read-only or full, or forbid running code.
        with suppress(OSError, ImportError):
            return _load_or_build(folder / key, build)
    with tempfile.TemporaryDirectory() as last_resort:
        return build(Path(last_resort, key))
