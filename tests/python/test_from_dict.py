"""A campaign from a dictionary has the ids of the file."""

import tomllib

import numpy as np
import pint
import pytest
import scipy.sparse
from support import CAMPAIGNS, SCANNED, fingerprint, load, run

import hgdist
from hgdist import Campaign, InputError
from hgdist.cli.init import bundled_campaigns


class Qobj:
    """What hgdist relies on of QuTiP's class."""

    def __init__(self, array):
        self._array = np.array(array, complex)

    def full(self):
        return self._array


def ids(campaign):
    plan = campaign._plan
    return [plan.run(point, start).id for point in range(min(plan.scan.size, 3)) for start in (0, 1)]


def tables(**changes):
    found = tomllib.loads(SCANNED)
    return found | {name: found.get(name, {}) | table for name, table in changes.items()}


@pytest.mark.parametrize("name", sorted(bundled_campaigns())[::4])
def test_a_bundled_campaign(name, monkeypatch):
    path = CAMPAIGNS / f"{name}.toml"
    monkeypatch.chdir(path.parent)
    assert ids(Campaign.from_dict(tomllib.loads(path.read_text()))) == ids(hgdist.load_campaign(path))


@pytest.mark.parametrize("make", [np.array, np.float32, scipy.sparse.csr_array, Qobj])
def test_matrices_and_numbers_of_numpy(make, tmp_path):
    given = tables(
        system={"energies": np.array([1, 1.9, 3]), "dipole": make(1 - np.eye(3)), "dipole_y": None},
        scan={"alpha": np.array([0.1, 1])},
        starts={"count": np.int64(2)},
    )
    assert ids(Campaign.from_dict(given)) == ids(load(tmp_path, SCANNED))


def test_it_takes_up_the_runs_of_the_file(tmp_path):
    before = fingerprint(run(tmp_path, SCANNED).path)
    results = hgdist.run(Campaign.from_dict(tables()), tmp_path / "out", workers=0, quiet=True)
    assert fingerprint(results.path) == before


def test_a_large_complex_matrix(tmp_path):
    dipole = 1j * np.eye(60, k=1) - 1j * np.eye(60, k=-1)
    np.save(tmp_path / "dipole.npy", dipole)
    file = load(tmp_path, SCANNED, system__energies=np.arange(60), system__dipole="dipole.npy")
    assert ids(Campaign.from_dict(tables(system={"energies": range(60), "dipole": Qobj(dipole)}))) == ids(file)


def test_a_ket_is_in_the_basis_of_the_matrices(tmp_path):
    ket = Qobj([[0], [1], [0]])
    assert ids(Campaign.from_dict(tables(system={"initial": ket}))) == ids(
        load(tmp_path, SCANNED, system__initial=[[0], [1], [0]])
    )
    unsorted = {"energies": [1.9, 3, 1]}
    by_ket, by_level = (Campaign.from_dict(tables(system=unsorted | {"initial": each})).problem() for each in (ket, 2))
    assert by_ket.evaluate().terms == pytest.approx(by_level.evaluate().terms)


def test_pint(tmp_path):
    u = pint.UnitRegistry()
    given = tables(time={"duration": 0.7 * u.fs}, system={"energies": [27, 52, 81] * u.eV})
    file = load(tmp_path, SCANNED, time__duration="0.7 fs", system__energies=["27 eV", "52 eV", "81 eV"])
    assert ids(Campaign.from_dict(given)) == ids(file)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (tables(field={"filter": np.cos}), "field.filter: .* use Campaign.from_function"),
        (tables(time={"stpe": 1}), 'Did you mean "step"'),
        (tables(system={"energies": np.array([1, np.nan, 2])}), "system.energies"),
        ([1], "tables: "),
    ],
)
def test_mistakes(given, message):
    with pytest.raises(InputError, match=message):
        Campaign.from_dict(given)
