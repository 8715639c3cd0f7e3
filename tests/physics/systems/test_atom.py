"""The atom against published values. Hydrogen's yields and force in data/ were computed with SCID-TDSE."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import (
    CAMPAIGNS,
    DATA,
    assert_control_gradient,
    assert_gradient,
    command,
    evaluated,
    fingerprint,
    gaussian,
    load,
    run,
)

import hgdist
from hgdist import (
    Absorber,
    Atom,
    BurstTarget,
    Control,
    Field,
    FinalTarget,
    InputError,
    Laser,
    PathTarget,
    Penalties,
    PowerTarget,
    Shaper,
    SpectrumTarget,
    Waveform,
)
from hgdist.physics.accuracy.measures import observe
from hgdist.propagate import sweep

SMALL_BOX = {"r_max": 30, "points": 32, "l_max": 5, "absorber": Absorber(width=12, strength=0.4)}
HELIUM = """
[system]
atom = "helium"
[time]
duration = 60
[field]
vector_potential = "a*sin(pi*t/60)^2*sin(0.3*t + p)"
[controls]
a = { start = 0.1, min = 0, max = 0.9 }
p = 0
[target]
kind = "power"
observable = "acceleration"
filter = "gauss(w, 0.9, 0.1)"
window = "sin(pi*t/60)^2"
[penalties]
ionisation = "-0.01*p"
[optimizer]
max_iterations = 4
"""


def response(atom, waveform, duration, observable=None):
    problem = hgdist.Problem(
        system=atom,
        duration=duration,
        field=Waveform(waveform=waveform),
        target=FinalTarget(observable=observable or "dipole"),
    )
    return problem.times, observe(problem, problem.first_pulse)


@pytest.mark.parametrize(
    ("element", "energy"), [("H", -0.5), ("He", -0.903801), ("Ne", -0.793318), ("Ar", -0.581373), ("Xe", -0.444813)]
)
def test_the_valence_state_is_the_lowest_level(element, energy):
    assert Atom(element).eigenstates(1).energies[0] == pytest.approx(energy, abs=2e-6)


def test_a_potential_of_ones_own(tmp_path):
    def tong_and_lin(r):
        return -(1 + 16.039 * np.exp(-2.007 * r) - 25.543 * r * np.exp(-4.525 * r) + 0.961 * np.exp(-0.443 * r)) / r

    assert Atom(radial_potential=tong_and_lin, orbital="3p", m=1).eigenstates(1).energies[0] == pytest.approx(
        -0.579689, abs=2e-6
    )
    r = np.geomspace(1e-3, 40, 300)
    np.savetxt(tmp_path / "v.dat", np.c_[r, tong_and_lin(r)], header="r (bohr)  V (hartree)")
    text = HELIUM.replace('atom = "helium"', 'radial_potential = "v.dat"\norbital = "3p"')
    assert load(tmp_path, text)._plan.base_problem(checked=False).system.binding == pytest.approx(0.579689, abs=1e-5)


def test_hydrogen_against_scid_tdse():
    problem = hgdist.load_campaign(CAMPAIGNS / "hydrogen-3d.toml").problem()
    found = observe(problem, problem.first_pulse)
    for order, expected in json.loads((DATA / "atom-hydrogen.json").read_text()).items():
        target = replace(problem.target, filter=gaussian(int(order) * 0.057, 0.0285))
        assert target.scorer(problem.grid)(found.response).value == pytest.approx(expected, rel=0.01)
    times, force = np.loadtxt(DATA / "atom-hydrogen-force.csv", delimiter=",", skiprows=1).T
    assert found.response[0] == pytest.approx(np.interp(problem.times, times, force), abs=1e-3 * np.abs(force).max())
    assert pytest.approx(2.7721e-05, rel=0.01) == problem.evaluate().J
    assert pytest.approx(0.99099, abs=2e-5) == replace(problem, target=FinalTarget(state=0)).evaluate().J


@pytest.mark.parametrize(("w", "alpha", "gamma"), [(0.057, 4.588228, 2016.25), (0, 4.5, 1333.125)])
def test_hydrogens_polarisabilities(w, alpha, gamma):
    """The dipole's odd part in the field's strength, under a slow envelope."""
    duration, peaks = 16 * np.pi / 0.057, np.array([0.002, 0.004])
    dipoles = []
    for peak in peaks:
        t, found = response(
            Atom("H"), lambda t, peak=peak: peak * np.sin(np.pi * t / duration) ** 2 * np.cos(w * t), duration
        )
        dipoles.append(found.response[0])
    linear, cubic = np.linalg.solve(np.c_[peaks, peaks**3], dipoles)
    envelope = np.sin(np.pi * t / duration) ** 2
    first, third = envelope * np.cos(w * t), envelope**3 * np.cos(3 * w * t)
    assert linear @ first / (first @ first) == pytest.approx(alpha, rel=1e-3)
    assert (24 if w else 6) * cubic @ third / (third @ third) == pytest.approx(gamma, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("field", "rate"), [(0.05, 7.71842e-5), (0.06, 5.15077e-4), (0.1, 1.45381e-2)])
def test_hydrogens_static_ionisation_rates(field, rate):
    def ramped(t):
        return field * np.sin(np.pi / 2 * np.minimum(t / 100, 1)) ** 2

    early, late = (response(Atom("H"), ramped, duration)[1].metrics["norm_loss"] for duration in (250, 350))
    assert np.log((1 - early) / (1 - late)) / 100 == pytest.approx(rate, rel=0.01)


def test_argon_has_its_cooper_minimum():
    """One photon from a weak, short pulse: the 3p state's coupling to d waves passes through zero."""
    atom = Atom("Ar", r_max=60, points=90, l_max=3)
    energies, vectors = atom.eigenstates(150)
    in_d = np.abs(vectors.reshape(150, 4, -1)[:, 2]).sum(axis=1) > 0
    couplings, photons = (
        (vectors @ atom.apply_dipole(atom.initial)).real[in_d],
        27.211386 * (energies[in_d] - energies[0]),
    )
    near = (photons > 35) & (photons < 60)
    signs = np.sign(vectors.reshape(150, 4, -1)[in_d, 2, 8])[near]
    assert np.interp(
        0, *np.sort([couplings[near] * signs * np.sign(couplings[near][-1] * signs[-1]), photons[near]])
    ) == pytest.approx(46.48, abs=0.1)


FIELDS = {
    "free": Field(filter=gaussian(0.3, 0.05, 100), guess=gaussian(0.3, 0.05, 0.8)),
    "penalised": Field(penalty=0.01, guess=lambda t: 0.05 * np.sin(0.3 * t)),
    "waveform": Waveform(
        waveform=lambda t, a, p: a * np.sin(np.pi * t / 40) ** 2 * np.cos(0.3 * t + p),
        controls={"a": Control(start=0.08), "p": Control(start=0.3)},
    ),
    "shaped": Laser(spectrum=gaussian(0.6, 0.2), peak=0.08, shaper=Shaper(band=(0.3, 0.9), pixels=3)),
}
TARGETS = [
    SpectrumTarget(filter=gaussian(0.9, 0.1), observable="acceleration"),
    PowerTarget(filter=gaussian(0.9, 0.1)),
    BurstTarget(filter=gaussian(0.9, 0.2), weight=lambda t: t / 40, observable="acceleration"),
    FinalTarget(state=1),
    PathTarget(trajectory=np.sin, sharpness=0.5),
]


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize(
    ("atom", "step"),
    [
        ({"element": "H", "orbital": "2p", "m": 1}, 0.4),
        ({"element": "Ar"}, 0.4),
        ({"element": "Ne", "core": "free"}, 1.25),
    ],
)
@pytest.mark.slow
def test_gradients(atom, step, field):
    penalties = Penalties(ionisation=lambda p: -(p**2), survival=lambda s: s, boundary=0.1, max_level=8, forbidden=0.01)
    for target in TARGETS:
        problem = hgdist.Problem(
            system=Atom(**atom, **SMALL_BOX),
            duration=40,
            step=step,
            field=FIELDS[field],
            target=target,
            penalties=penalties,
        )
        (assert_gradient if problem.space.has_cost else assert_control_gradient)(problem, 2e-6)


def small_problem(element="Ar", **changes):
    arguments = {"step": 0.2, "field": FIELDS["waveform"], "target": TARGETS[0]} | changes
    return hgdist.Problem(system=Atom(element, **SMALL_BOX), duration=40, **arguments)


@pytest.mark.parametrize("element", ["H", "Ar", "Xe"])
def test_the_judge_agrees_and_the_core_stays_empty(element):
    problem = small_problem(element)
    assert pytest.approx(replace(problem, propagator="semi-global").evaluate().J, rel=5e-4) == problem.evaluate().J
    *_, (_, states) = problem.member.sweep(problem.guess).forward()
    waves = problem.system._solved
    assert (
        np.abs(np.einsum("lre,tlr->tle", waves.vectors, states.reshape(-1, 6, 32))[:, np.isinf(waves.energies)]).max(
            initial=0
        )
        < 1e-5
    )


def test_a_replayed_sweep_has_the_same_gradient(monkeypatch):
    whole = small_problem(step=0.02).evaluate(gradient=True).gradient
    monkeypatch.setattr(sweep, "MEMORY_BUDGET", 3 * 2**20)
    assert small_problem(step=0.02).evaluate(gradient=True).gradient == pytest.approx(
        whole, abs=1e-9 * np.abs(whole).max()
    )


@pytest.mark.slow
def test_the_model_grows_with_the_field_and_is_kept(tmp_path):
    run(tmp_path, HELIUM, optimizer__max_iterations=2)
    results = run(tmp_path, HELIUM)
    run(tmp_path, HELIUM, "unbroken")
    assert fingerprint(tmp_path / "out") == fingerprint(tmp_path / "unbroken")
    row, best = results.table.iloc[0], results.best()
    assert row["r_points"] > load(tmp_path, HELIUM)._plan.base_problem(checked=False).system.resolution.size.points
    assert row["model_error"] < 0.01
    assert best.terms["survival"] == pytest.approx(-0.01 * row["ionisation"])
    assert pytest.approx(best.J, rel=1e-12) == best.problem.evaluate(controls=best.controls).J
    assert "exponential" in command("verify", tmp_path / "out").stdout
    command("export", tmp_path / "out", "-o", tmp_path / "field.csv")
    assert evaluated(tmp_path / "campaign.toml", "--field", tmp_path / "field.csv")["J"] == pytest.approx(
        best.J, rel=0.02
    )
    assert "density.png" in command("plot", tmp_path / "out").stdout


def test_check_speaks_of_the_atom():
    done = command("check", CAMPAIGNS / "hydrogen-3d.toml", "--set", "harmonic=45")
    assert all(
        words in done.stdout
        for words in (
            "ionisation energy 0.500000 (13.61 eV)",
            "Up 5.54 eV",
            "Keldysh parameter 1.1",
            "classical cut-off 31.2 eV",
        )
    )
    assert "beyond the starting pulse's cut-off" in done.stderr


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"system.atom": "Rn"}, "system.atom: 'Rn' is not among the atoms"),
        ({"system.orbital": "1p"}, "with l below n"),
        ({"system.m": 1}, "cannot exceed l"),
        ({"system.dipole": "r"}, "does not go with an atom"),
        ({"system.r": {"max": 30, "points": 5}}, "Give at least 11"),
        ({"target.observable": "r"}, "has the observables"),
        ({"optimizer.method": "krotov"}, "does not apply"),
        ({"penalties.threshold": -2}, "nothing is bound"),
        ({"controls.a": 400}, "Check the field's units"),
    ],
)
def test_bad_input(overrides, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load(tmp_path, HELIUM, **overrides)


def test_ionisation_on_a_grid_does_not_depend_on_the_box():
    def lost(half):
        axis = hgdist.Axis(min=-half, max=half, points=4 * half)
        system = hgdist.GridSystem(
            lambda x: -1 / np.cosh(x) ** 2, lambda x: x, x=axis, absorber=Absorber(width=20, strength=0.5)
        )
        return hgdist.Problem(
            system=system,
            duration=40,
            step=0.1,
            field=FIELDS["shaped"],
            target=TARGETS[1],
            penalties=Penalties(ionisation=lambda p: p, threshold=-1e-2),
        )

    assert lost(30).evaluate().terms["survival"] == pytest.approx(lost(90).evaluate().terms["survival"], rel=1e-3)
    assert_control_gradient(lost(30))
