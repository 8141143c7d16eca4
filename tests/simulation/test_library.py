"""Compiling and caching the simulator's loops."""

import pytest

from tunedwaves.simulation.populations.library import compiled

fresh = compiled.__wrapped__


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (tmp_path / "answer.c").write_text("int answer(void) { return 42; }")
    return tmp_path / "answer.c"


def test_a_failing_compiler_is_named_even_if_another_filled_the_cache(source, monkeypatch):
    assert fresh(source).answer() == 42
    monkeypatch.setenv("CC", "false")
    with pytest.raises(ImportError, match=r"cannot compile the simulator with .*false"):
        fresh(source)


def test_a_library_that_was_cut_off_is_rebuilt(source):
    fresh(source)
    (library,) = source.parent.glob("tunedwaves/*/answer.so")
    whole = library.read_bytes()
    library.unlink()
    library.write_bytes(whole[:2000])
    assert fresh(source).answer() == 42
    assert library.stat().st_size == len(whole)
