"""The mesh study measures true errors."""

import json

import numpy as np
import pytest
from ranks import answers_on_ranks

import tunedwaves as tw
from tunedwaves._cli.main import main

MODEL = tw.Model(kernel=tw.Diffusion(D=1))


def series(study, mesh, degree):
    rows = (study.mesh == mesh) & (study.degree == degree)
    return study.unknowns[rows], study.error[rows]


def test_uniform_meshes_converge_at_twice_their_degree():
    invasion = tw.Model(growth=tw.Step(1), kernel=tw.Diffusion(D=1))
    unknowns, errors = series(tw.refine(invasion, speed=1.9, degrees=[4]), "uniform", 4)
    assert np.polyfit(np.log(unknowns[:4]), np.log(errors[:4]), 1)[0] == pytest.approx(-8, abs=1.2)


def test_eigenvalues_converge_to_their_known_values():
    study = tw.refine(MODEL, speed=6, order=3, count=2, degrees=[4], rtol=1e-6, max_unknowns=500)
    # Computed by methods that share nothing with this package.
    right = np.array([-0.1914293022, -1.7781164718])
    assert study.eigenvalues == pytest.approx(right, rel=1e-8)
    true = np.abs(np.transpose([study.eigenvalue_0, study.eigenvalue_1]) / right - 1).max(axis=1)
    assert study.error == pytest.approx(true, rel=0.01, abs=2e-9)
    unknowns, errors = series(study, "uniform", 4)
    assert np.polyfit(np.log(unknowns[-3:]), np.log(errors[-3:]), 1)[0] == pytest.approx(-8, abs=1.5)


def test_adaptive_meshes_need_a_third_of_the_unknowns_for_a_fast_wave():
    study = tw.refine(MODEL, speed=20, rtol=1e-4, max_unknowns=2500)
    for degree in (4, 10):
        (few, *_), (error, *_) = series(study, "adaptive", degree)
        unknowns, errors = series(study, "uniform", degree)
        assert errors[unknowns <= 3 * few].min() > error
    tip = tw.solve(MODEL, speed=20).tip
    assert np.diff(study.vertices)[np.searchsorted(study.vertices, tip) - 1] < np.ptp(study.vertices) / 200


def test_a_row_is_what_solve_gives_on_that_mesh(tmp_path):
    model = tw.Model(kernel=tw.Diffusion(D=1e-9))
    study = tw.refine(model, speed=3e-6, order=2, degrees=[12], rtol=1e-4, max_unknowns=6000)
    exact = tw.solve(model, speed=3e-6, order=2, rtol=1e-7)
    assert study.log_mean_size == pytest.approx(exact.log_mean_size, abs=1e-5)
    mesh = np.linspace(*study.vertices[[0, -1]], study.intervals[0] + 1)
    with pytest.warns(tw.AccuracyWarning):
        wave = tw.solve(model, speed=3e-6, order=2, mesh=mesh)
    error = max(abs(wave.log_mean_size - exact.log_mean_size), abs(wave.size_cv2 / exact.size_cv2 - 1))
    assert (study.unknowns[0], study.error[0]) == (wave.unknowns, pytest.approx(error, rel=0.05))
    study.save(tmp_path / "study.nc")
    assert tw.load(tmp_path / "study.nc").plot(tmp_path / "study.png").axes[1].collections


def test_the_command_studies_a_kernel_with_jumps(capsys, tmp_path):
    words = "refine --kernel staircase:rate=1e-5,effect=0.01 --mean-size 1e8 --degrees 10 --json --plot"
    assert main([*words.split(), str(tmp_path / "study.png")]) == 0
    study = json.loads(capsys.readouterr().out)
    assert study["log_mean_size"] == pytest.approx(np.log(1e8), abs=1e-3)
    assert set(study["mesh"]) == {"uniform", "adaptive"}
    assert min(study["error"]) < 1e-9 < 1e-5 < max(study["error"])


def test_a_speed_and_a_size_choose_the_offset_unless_rounding_decides():
    model = tw.Model(growth=tw.Optimum(0, 1.5), kernel=tw.Diffusion(1))
    study = tw.refine(model, speed=2, mean_size=75, degrees=[6], rtol=1e-4)
    assert study.log_mean_size == pytest.approx(np.log(75), abs=1e-3) and study.error.min() < 1e-4
    with pytest.raises(tw.InputError, match="smaller size"):
        tw.refine(model, speed=2, mean_size=1e13)


def test_two_ranks_study_the_same_meshes():
    options = {"speed": 6, "degrees": [10], "rtol": 1e-3, "max_unknowns": 150}
    script = f"from tunedwaves import *; answer = list(refine(Model(kernel=Diffusion(1)), **{options}).error)"
    first, second = answers_on_ranks(2, script)
    assert first == second == pytest.approx(tw.refine(MODEL, **options).error, rel=1e-2, abs=1e-10)


@pytest.mark.parametrize(
    "options", [{"order": 3}, {"degrees": []}, {"degrees": [1]}, {"rtol": 0}, {"max_unknowns": 5}]
)
def test_bad_input_is_refused(options):
    with pytest.raises(tw.InputError):
        tw.refine(MODEL, speed=3, **options)
