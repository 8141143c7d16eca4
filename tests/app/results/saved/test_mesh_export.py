"""The solver's mesh for ParaView, read back by VTK itself."""

import sys

import numpy as np
import pytest
from ranks import run
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader, vtkXMLUnstructuredGridReader

import tunedwaves as tw

DIFFUSION = tw.Model(kernel=tw.Diffusion(1e-6))
# 2 in reduced units.
SPEED = 2e-4


def read(path):
    reader = vtkXMLPUnstructuredGridReader() if path.suffix == ".pvtu" else vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    assert reader.GetErrorCode() == 0
    assert (signed_sizes(reader.GetOutput()) > 0).all()
    return reader.GetOutput()


def signed_sizes(grid):
    """Of each cell, from the edges at its first corner, in the order that VTK takes for right-handed."""
    points, sizes = vtk_to_numpy(grid.GetPoints().GetData()), []
    for cell in map(grid.GetCell, range(grid.GetNumberOfCells())):
        dimension = cell.GetCellDimension()
        ends = [0, 1, 3] if cell.GetNumberOfEdges() == 4 else range(dimension + 1)
        first, *others = points[[cell.GetPointId(end) for end in ends], :dimension]
        sizes.append(np.linalg.det(others - first))
    return np.array(sizes)


def on_cells(grid, name):
    return vtk_to_numpy(grid.GetCellData().GetArray(name))


def interpolated(grid, name):
    """A point inside each cell of the window, and the field there by VTK's own shape functions."""
    values = vtk_to_numpy(grid.GetPointData().GetArray(name))
    points, found = [], []
    for number in np.flatnonzero(on_cells(grid, "outside_window") == 0):
        cell = grid.GetCell(int(number))
        point, weights = [0.0] * 3, [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(reference(0), (0.31, 0.23, 0.19), point, weights)
        points.append(point)
        found.append(values[[cell.GetPointId(k) for k in range(len(weights))]] @ weights)
    return np.array(points).T, np.array(found)


def corners(grid):
    cells = (grid.GetCell(number).GetBounds() for number in range(grid.GetNumberOfCells()))
    return np.unique([bounds[:2] for bounds in cells])


@pytest.fixture(scope="module")
def wave():
    return tw.solve(DIFFUSION, speed=SPEED, order=2)


def test_the_wedge_has_the_cells_of_the_solve_and_its_fields_between_nodes(wave, tmp_path):
    wave.export(tmp_path / "wave.vtu")
    grid, breaks = read(tmp_path / "wave.vtu"), wave._steady.higher.breaks * wave._units.length
    assert grid.GetNumberOfCells() == (len(breaks) - 1) ** 2
    assert grid.GetNumberOfPoints() == wave.unknowns
    assert np.abs(corners(grid)[:, None] - breaks).min(axis=1).max() < 1e-12
    (x, y, _), logs = interpolated(grid, "log_moment")
    np.testing.assert_allclose(logs, wave.log_moment(x, y), atol=1e-5)
    np.testing.assert_allclose(interpolated(grid, "correlation")[1], wave.correlation(x, y), atol=1e-4)
    errors = on_cells(grid, "log_moment_error")[on_cells(grid, "outside_window") == 0]
    assert 0 < errors.min() < errors.max() < 1e-3


def test_the_line_is_written_beside_it(wave, tmp_path):
    wave.export(tmp_path / "wave.vtu")
    grid = read(tmp_path / "wave_line.vtu")
    (x, _, _), logs = interpolated(grid, "log_w")
    np.testing.assert_allclose(logs, wave.log_w(x), atol=1e-8)
    assert 0 < on_cells(grid, "log_w_error")[on_cells(grid, "outside_window") == 0].max() < 1e-4


def test_the_indicators_cover_the_error_of_a_coarse_mesh(wave, tmp_path):
    with pytest.warns(tw.AccuracyWarning):
        coarse = tw.solve(DIFFUSION, speed=SPEED, order=2, degree=5, mesh=np.linspace(-0.1, 0.12, 14))
    coarse.export(tmp_path / "coarse.vtu")
    grid = read(tmp_path / "coarse.vtu")
    (x, y, _), logs = interpolated(grid, "log_moment")
    indicators = on_cells(grid, "log_moment_error")[on_cells(grid, "outside_window") == 0]
    inside = (y > wave.window[0]) & (x < wave.window[1])
    errors = np.abs(logs[inside] - wave.log_moment(x[inside], y[inside]))
    assert errors.max() > 1e-4
    assert (errors < indicators[inside]).all()


def test_order_3_gives_tetrahedra_and_the_pairs_beside_them(tmp_path):
    with pytest.warns(tw.AccuracyWarning):
        wave = tw.solve(DIFFUSION, speed=SPEED, order=3, degree=6, mesh=np.linspace(-0.06, 0.09, 7))
    wave.export(tmp_path / "wave.pvtu")
    grid = read(tmp_path / "wave.pvtu")
    assert grid.GetNumberOfCells() == 6**3
    points, logs = interpolated(grid, "log_moment")
    with pytest.warns(tw.AccuracyWarning):
        np.testing.assert_allclose(logs, wave.log_moment(*points), atol=0.02)
    assert read(tmp_path / "wave_pair.pvtu").GetNumberOfCells() == 6**2


@pytest.mark.parametrize("kernel", [tw.Exponential(rate=1e-3, mean=0.005), tw.Staircase(1e-4, 0.01)])
def test_jumps_give_the_square_with_moments_over_bins(kernel, tmp_path):
    wave = tw.solve(tw.Model(kernel=kernel), mean_size=1e5, order=2, rtol=1e-2)
    wave.export(tmp_path / "wave.vtu")
    grid = read(tmp_path / "wave.vtu")
    assert grid.GetNumberOfCells() == (len(wave._steady.higher.breaks) - 1) ** 2
    x, y, _ = vtk_to_numpy(grid.GetPoints().GetData()).T
    logs, widths = (vtk_to_numpy(grid.GetPointData().GetArray(name)) for name in ("log_moment", "bin_width"))
    bulk = (np.minimum(x, y) > -wave.tip) & (np.maximum(x, y) < wave.tip)
    np.testing.assert_allclose(logs[bulk], wave.log_moment(x[bulk], y[bulk], bin_width=widths[0]), atol=1e-9)
    assert np.nanmin(on_cells(grid, "log_moment_error")) > 0


@pytest.mark.parametrize("ranks", [3, 8])
def test_every_rank_writes_a_piece_and_an_earlier_export_is_replaced(wave, ranks, tmp_path):
    path = tmp_path / "wave.pvtu"
    wave.export(path)
    alone = read(path)
    options = f"solve --kernel diffusion:D=1e-6 --speed {SPEED} --order 2 --export".split()
    done = run(ranks, sys.executable, "-m", "tunedwaves", *options, path)
    assert done.returncode == 0, done.stderr
    pieces = [read(piece).GetNumberOfCells() for piece in (tmp_path / "wave.pieces").glob("*.vtu")]
    assert len(pieces) == ranks
    assert max(pieces) - min(pieces) <= 1
    grid = read(path)
    assert grid.GetNumberOfCells() == alone.GetNumberOfCells()
    (x, y, _), logs = interpolated(grid, "log_moment")
    np.testing.assert_allclose(logs, wave.log_moment(x, y), atol=1e-5)
    assert not list(tmp_path.glob(".tunedwaves-*"))


def test_a_folder_of_other_files_is_not_replaced(wave, tmp_path):
    (kept := tmp_path / "wave.pieces").mkdir()
    (kept / "notes.txt").write_text("mine")
    with pytest.raises(tw.InputError, match="holds other files"):
        wave.export(tmp_path / "wave.pvtu")
    assert [each.name for each in tmp_path.rglob("*")] == ["wave.pieces", "notes.txt"]


def test_a_result_without_a_mesh_says_so(tmp_path):
    with pytest.raises(tw.InputError, match="no mesh"):
        tw.sweep(DIFFUSION, speed=[SPEED]).export(tmp_path / "speeds.vtu")
