"""A wrong argument from Python gets an InputError that names it."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
from support import SCANNED, gaussian, load, run

import hgdist
from hgdist import analysis
from hgdist.analysis import plots


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run(tmp_path_factory.mktemp("arguments"), SCANNED)


MISTAKES = {
    "step: is None": lambda results: replace(results.best().problem, step=None),
    "duration: '20 eV' is a frequency": lambda results: replace(results.best().problem, duration="20 eV"),
    "must be Pulses, a Field": lambda results: replace(results.best().problem, field=np.cos),
    "must be a Penalties": lambda results: replace(results.best().problem, penalties={"boundary": 1}),
    "must be an Axis": lambda results: hgdist.GridSystem(np.cos, np.sin, x=np.linspace(-5, 5, 32)),
    "problem: is of the type Results": hgdist.maximize,
    "campaign: is of the type Problem": lambda results: hgdist.run(results.best().problem, "out"),
    "number of seconds": lambda results: hgdist.run("a.toml", "out", time_limit="00:00:01"),
    "a dictionary": lambda results: hgdist.load_campaign("a.toml", ["alpha=1"]),
    "fundamental: is '800 nm'": lambda results: plots.response_spectrum(results.best(), fundamental="800 nm"),
    "a stored run": plots.field,
    "the results of a campaign": lambda results: plots.starts(results.best()),
    "such as run.problem": lambda results: analysis.couplings(results.best(), 1),
    "levels: is of the type list": lambda results: results.best().populations(levels=[0, 1]),
    "count: is -1": lambda results: results.best().problem.system.eigenstates(-1),
    "id: is 0": lambda results: results[0],
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistake(message, results):
    with pytest.raises(hgdist.InputError, match=message):
        MISTAKES[message](results)


def test_one_key_needs_no_list(results):
    assert plots.scan(results, over="alpha").get_xlabel() == "alpha"


def test_another_campaign_in_the_folder_is_pointed_out(tmp_path, capsys):
    run(tmp_path, SCANNED)
    hgdist.run(load(tmp_path, SCANNED, name="other"), tmp_path / "out", workers=0, quiet=True)
    assert "held the campaign 'campaign'" in capsys.readouterr().err


class Qobj:
    """What hgdist relies on of QuTiP's class, which is callable too."""

    def __init__(self, array):
        self._array = np.array(array, complex)

    def full(self):
        return self._array

    def __call__(self, other):
        raise AssertionError


def small_problem(system, **field):
    field = hgdist.Field(filter=gaussian(1, 0.2, 10), **({"guess": gaussian(1, 0.2)} | field))
    return hgdist.Problem(
        system=system, duration=20, step=0.1, field=field, target=hgdist.SpectrumTarget(filter=gaussian(2, 0.2))
    )


def test_qutip_objects_and_sparse_matrices():
    hamiltonian, dipole = np.diag([3, 1, 1.9]), 1 - np.eye(3)
    expected = small_problem(hgdist.LevelSystem(hamiltonian, dipole, initial=2))
    for convert in (Qobj, scipy.sparse.csr_array, np.array):
        # A ket is in the basis of the matrices, where the highest level comes first.
        problem = small_problem(
            hgdist.LevelSystem(convert(hamiltonian), convert(dipole), initial=convert(np.eye(3, 1)))
        )
        assert pytest.approx(expected.evaluate().J, rel=1e-12) == problem.evaluate().J
        for target in (
            hgdist.FinalTarget(state=convert(np.eye(3, 1))),
            hgdist.FinalTarget(observable=convert(np.diag([1, 0, 0]))),
        ):
            assert (
                pytest.approx(replace(expected, target=hgdist.FinalTarget(state=2)).evaluate().J)
                == replace(problem, target=target).evaluate().J
            )
        assert (
            pytest.approx(replace(expected, target=hgdist.PathTarget(state=2)).evaluate().J)
            == replace(problem, target=hgdist.PathTarget(state=convert(np.eye(3, 1)))).evaluate().J
        )


def test_single_precision_is_hermitian_enough():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0].astype("f4")
    for offset in (0, 500):
        matrix = rotation @ np.diag(np.float32([1, 1.9, 3]) + offset) @ rotation.T
        assert hgdist.LevelSystem(matrix, np.eye(3)).eigenstates(3).energies - offset == pytest.approx(
            [1, 1.9, 3], abs=3e-4
        )
    with pytest.raises(hgdist.InputError, match="not Hermitian"):
        hgdist.LevelSystem([[500, 1e-4], [0, 501]], np.eye(2))


def test_arrays_are_copied_on_the_way_in():
    def make(start, guess, band):
        problem = small_problem(hgdist.LevelSystem([1, 1.9, 3], 1 - np.eye(3), initial=start), guess=guess)
        return replace(problem, target=hgdist.SpectrumTarget(filter=band))

    frequencies = np.arange(201) * np.pi / 20
    arguments = [np.array([1.0, 0, 0]), gaussian(1, 0.2)(frequencies), list(gaussian(2, 0.2)(frequencies))]
    expected, problem = make(*arguments).evaluate().J, make(*arguments)
    for each in arguments:
        each[:] = each[::-1]
    assert expected == problem.evaluate().J
