"""What a file leaves to hgdist is chosen rightly."""

import pytest
from support import CAMPAIGNS, command, default_case, fingerprint, load, run

import hgdist
from hgdist.reading.units import size_of


@pytest.mark.parametrize("points", [128, 256, 512])
def test_a_chosen_domain_resolves_the_initial_state(points, tmp_path):
    problem = load(tmp_path, default_case("chosen-domain"), system__x__points=points).problem()
    assert problem.system.eigenstates(1).energies[0] == pytest.approx(0.3302, abs=1e-4)
    assert pytest.approx(1, rel=0.01) == problem.evaluate().J / 2.01e-14


def test_the_threshold_of_ionisation_is_the_potential_far_away(tmp_path):
    results = run(tmp_path, default_case("total-energies"))
    assert results.table["ionisation"].iloc[0] == pytest.approx(0.195, abs=0.002)
    assert "ionised" in results.best().doubts
    with pytest.raises(hgdist.InputError, match=r"penalties\.threshold"):
        load(tmp_path, default_case("total-energies"), penalties__threshold=0)


HYDROGEN = {"system__atom": "H", "field__pulses__pump__intensity": "1e12 W/cm^2", "target__harmonic": 1}


@pytest.mark.parametrize(("changes", "photons"), [({}, 3.68e-14), (HYDROGEN, 3.43e-12)])
@pytest.mark.slow
def test_low_orders_are_counted_from_the_dipole(changes, photons, tmp_path):
    best = run(tmp_path, default_case("third-harmonic"), **changes).best()
    assert best.J / photons == pytest.approx(1, rel=0.01)
    assert "acceleration" not in best.doubts


@pytest.mark.slow
def test_the_range_of_a_chirp_includes_zero(tmp_path):
    best = run(tmp_path, default_case("free-chirp")).best()
    assert pytest.approx(1, rel=0.01) == best.J / 4.22e-11
    assert best.controls["pump.gdd"] / size_of("fs") ** 2 == pytest.approx(4.7, abs=0.1)
    assert "bound" not in best.doubts


# The population of the upper level peaks with a pulse of the area pi, which has about 9e12 W/cm^2.
WEAK_START = """
[system]
energies = [0, "800 nm"]
dipole = [[0, "2 D"], ["2 D", 0]]

[field.pulses.pump]
wavelength = "800 nm"
fwhm = "6 fs"
intensity = { start = "3e11 W/cm^2" }

[target]
kind = "final"
state = 1
"""


def test_a_bound_that_was_filled_in_gives_way(tmp_path):
    best = run(tmp_path, WEAK_START).best()
    assert (best.J, best.doubts) == (pytest.approx(1, abs=0.01), "")
    assert pytest.approx(best.J) == best.problem.evaluate(controls=best.controls).J
    assert pytest.approx(best.J) == hgdist.maximize(load(tmp_path, WEAK_START).problem()).J
    for limit in range(1, 9):
        run(tmp_path, WEAK_START, "resumed", optimizer__max_iterations=limit)
    run(tmp_path, WEAK_START, "unbroken", optimizer__max_iterations=8)
    assert fingerprint(tmp_path / "resumed") == fingerprint(tmp_path / "unbroken")


def test_a_bound_that_was_given_holds(tmp_path):
    best = run(tmp_path, WEAK_START, field__pulses__pump__intensity__max="1e12 W/cm^2").best()
    assert best.J < 0.6
    assert "bound" in best.doubts


def test_a_named_propagator_is_kept():
    system = {"potential": "-1/sqrt(x^2 + 2)", "dipole": "x", "x": {"min": -60, "max": 60, "points": 256}}
    tables = {
        "system": system | {"absorber": {"width": 15, "strength": 1}},
        "field": {"filter": "gauss(w, 0.1, 0.02)"},
        "target": {"kind": "spectrum", "filter": "gauss(w, 0.5, 0.05)"},
    }
    for named, expected in ({}, "forward"), ({"propagator": "splitting"}, "splitting"):
        campaign = hgdist.Campaign.from_dict(tables | {"time": {"duration": 100} | named})
        assert campaign.problem(check=False).propagator == expected


@pytest.mark.parametrize("name", ["hcl-second", "eleven-level", "quickstart"])
def test_a_campaign_in_atomic_units_is_described_in_them(name):
    described = command("check", CAMPAIGNS / f"{name}.toml").stdout
    (line,) = [each for each in described.splitlines() if "starting pulse" in each]
    assert not any(word in line for word in ("Up", " nm", " as", " fs", "eV", "W/cm"))


@pytest.mark.slow
def test_a_campaign_in_atomic_units_has_figures_in_them(tmp_path):
    results = run(tmp_path, (CAMPAIGNS / "hcl-second.toml").read_text(), optimizer__max_iterations=0)
    command("plot", results.path, "--format", "svg")
    figures = {path.stem: path.read_text() for path in (results.path / "figures").glob("*.svg")}
    assert figures.keys().isdisjoint({"laser", "pulse", "burst"})
    assert not [name for name, text in figures.items() if any(unit in text for unit in ("(nm)", "(fs)", "(eV)"))]
    assert {"time", "spectra", "harmonics"} <= figures.keys()
