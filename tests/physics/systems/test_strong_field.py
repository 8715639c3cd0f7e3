"""The strong-field atom. The values in data/strong-field.json come from an independent evaluator of its formula."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import DATA, assert_control_gradient, assert_gradient, command, evaluated, gaussian, load, run, write

import hgdist
from hgdist import (
    Atom,
    BurstTarget,
    Control,
    Ensemble,
    Field,
    InputError,
    Laser,
    LaserPulse,
    Penalties,
    PhotonTarget,
    PowerTarget,
    Pulses,
    Shaper,
    SpectrumTarget,
    StrongFieldAtom,
    Waveform,
)
from hgdist.physics.accuracy.diagnostics import warnings_of
from hgdist.physics.systems.strong_field import lewenstein
from hgdist.physics.systems.strong_field.recombination import recombination_element
from hgdist.physics.terms import TERM_NAMES

ARGON = """
[system]
atom = "Ar"
approximation = "qrs"

[field.pulses.pump]
wavelength = "800 nm"
fwhm = "3.5 fs"
envelope = "cos2"
intensity = "2e14 W/cm^2"

[target]
kind = "photons"
band = ["28 eV", "42 eV"]
"""
FREE_PHASE = ARGON.replace("envelope", 'cep = { start = "40 deg" }\nenvelope')


def pump(**changes):
    sheet = {"wavelength": "800 nm", "fwhm": "3.5 fs", "intensity": "2e14 W/cm^2", "envelope": "cos2"}
    return Pulses(pulses={"pump": LaserPulse(**sheet | changes)})


def problem_of(system, field=None, **others):
    return hgdist.Problem(
        system=system, field=field or pump(), **{"target": PhotonTarget(band=("1 au", "1.5 au"))} | others
    )


@pytest.mark.parametrize("case", json.loads((DATA / "strong-field.json").read_text()))
def test_the_reference_values(case):
    assert (
        pytest.approx(case["J"], rel=5e-3, abs=0) == hgdist.Campaign.from_dict(case["campaign"]).problem().evaluate().J
    )


def test_the_tiles_give_the_plain_sum(monkeypatch):
    monkeypatch.setattr(lewenstein, "TILE_ROWS", 7)
    monkeypatch.setattr(lewenstein, "TILE_COLUMNS", 20)
    motion = lewenstein.Motion(*np.random.default_rng(0).normal(size=(4, 50)))
    motion.source[1:] = 0  # One time of birth makes each X a single term.
    found = lewenstein.Lewenstein(0.6, 0.5, 10.0, 50).dipole(motion)
    for index in range(4, 50):
        tau = 0.5 * index
        p = (motion.position[index] - motion.position[0]) / tau
        action = (0.6 - p**2 / 2) * tau + (motion.action[index] - motion.action[0]) / 2
        d = [2**3.5 * 1.2**1.25 * v / (np.pi * (v**2 + 1.2) ** 3) for v in p - motion.potential[[index, 0]]]
        weight = np.cos(np.pi / 2 * np.clip(tau / 5 - 2, 0, 1)) ** 2 * (np.pi / (1e-4 + 0.5j * tau)) ** 1.5
        term = 0.5j * weight * d[0] * d[1] * motion.source[0] * np.exp(-1j * action)
        assert found[index] == pytest.approx(term, abs=1e-13)


def test_depletion_takes_the_ground_state_away():
    """In a steady field of one colour, the light of each cycle falls as the square of what is left."""
    duration = 16 * np.pi / 0.057
    field = Waveform(waveform=lambda t: 0.08 * np.cos(0.057 * t))
    target = PowerTarget(filter=gaussian(1.3, 0.1), window=lambda t: np.exp(-(((t - 600) / 60) ** 2)))
    problems = [
        problem_of(StrongFieldAtom("Ar", depletion=each), field, duration=duration, target=target)
        for each in (True, False)
    ]
    times = np.linspace(0, 600 - 35, 5000)  # The electron is freed about 70 before it returns.
    left = np.exp(-np.trapezoid(Atom("Ar").tunnelling.rate(0.08 * np.cos(0.057 * times)), times))
    assert left < 0.92
    assert pytest.approx(left**2, rel=0.01, abs=0) == problems[0].evaluate().J / problems[1].evaluate().J


def test_hydrogens_recombination_gives_its_cross_section():
    k = np.sqrt(2 * np.array([0.2, 0.5, 2, 12]))
    w = k**2 / 2 + 0.5
    exact = 2**9 * np.pi**2 / 3 * (0.5 / w) ** 4 * np.exp(-4 / k * np.arctan(k)) / (1 - np.exp(-2 * np.pi / k))
    assert 16 * np.pi**3 / 3 * w * k * np.abs(recombination_element(Atom("H"), k)) ** 2 == pytest.approx(exact, 1e-3)


def test_argons_recombination_has_the_cooper_minimum_of_its_harmonics():
    atom, energies = Atom("Ar"), np.arange(35, 70.0)
    element = recombination_element(atom, np.sqrt(2 * (energies / 27.2114 - atom.binding)))
    assert 50 <= energies[np.abs(element).argmin()] <= 54


@pytest.mark.parametrize(("element", "intensity"), [("H", 1e14), ("Ar", 1.6e14), ("Kr", 1.1e14), ("Xe", 7e13)])
def test_qrs_has_the_scale_of_the_schrodinger_equation(element, intensity):
    field = pump(intensity=f"{intensity} W/cm^2", fwhm="4.5 fs")
    target = PhotonTarget(band=Atom(element).binding + np.array([0.2, 0.6]))
    exact, found = (problem_of(kind(element), field, target=target).evaluate().J for kind in (Atom, StrongFieldAtom))
    assert 0.5 < found / exact < 2


FIELDS = {
    "free": Field(filter=gaussian(0.057, 0.015, 100), guess=lambda w: 2 * gaussian(0.057, 0.015)(w) * np.cos(150 * w)),
    "waveform": Waveform(
        waveform=lambda t, a, p: a * np.sin(np.pi * t / 400) ** 2 * np.cos(0.057 * t + p),
        controls={"a": Control(start=0.09), "p": Control(start=0.3)},
    ),
    "shaped": Laser(spectrum=gaussian(0.08, 0.025), peak=0.09, shaper=Shaper(band=(0.04, 0.12), pixels=3)),
    "pulses": pump(fwhm="2.5 fs", cep=Control(start=0.3), intensity=Control(start="3e14 W/cm^2")),
}
TARGETS = [
    SpectrumTarget(filter=gaussian(1.1, 0.1, 1e3)),
    BurstTarget(band=("1 au", "1.5 au")),
    PhotonTarget(band=("1 au", "1.5 au"), flat=True, window=lambda t: 3e4 * np.sin(np.pi * t / 300) ** 2),
]


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize("options", [{}, {"approximation": "sfa", "depletion": False}])
def test_gradients(field, options):
    for target in TARGETS:
        penalties = Penalties(ionisation=lambda p: -0.01 * p**2)
        problem = problem_of(
            StrongFieldAtom("Ar", **options), FIELDS[field], duration="300 au", target=target, penalties=penalties
        )
        (assert_gradient if problem.space.has_cost else assert_control_gradient)(problem, 1e-5)


def test_the_gradient_of_an_ensemble_beyond_its_limit_on_ionisation():
    ensemble = Ensemble(intensity=[0.9, 0.95, 1, 1.05, 1.1])
    problem = problem_of(StrongFieldAtom("Ar"), FIELDS["pulses"], ensemble=ensemble)
    limit = 0.8 * problem.summary_of(problem.first_pulse)["ionisation"]
    limited = replace(problem, penalties=Penalties(max_ionisation=limit))
    assert limited.evaluate().terms["survival"] < 0
    assert hgdist.check_gradient(limited)


@pytest.mark.parametrize(
    ("element", "wavelength", "intensity", "band"),
    [
        ("He", "800 nm", "1.5e14", (1.0, 2.0)),
        ("He", "1300 nm", "5e14", (1.0, 3.0)),
        ("Xe", "400 nm", "8e13", (0.5, 0.9)),
        ("Ar", "1800 nm", "1e14", (3.0, 4.0)),
    ],
)
def test_the_samples_suffice_even_for_a_stronger_laser(element, wavelength, intensity, band):
    field = pump(wavelength=wavelength, fwhm="7 fs", intensity=f"{intensity} W/cm^2")
    problem = problem_of(StrongFieldAtom(element), field, target=PhotonTarget(band=[f"{each} au" for each in band]))
    finer = problem.with_resolution(problem.system.resolution.larger())
    for factor in 1, 1.2**0.5:
        assert (
            pytest.approx(finer.evaluate(factor * finer.guess).J, rel=3e-3, abs=0)
            == problem.evaluate(factor * finer.guess).J
        )


def test_an_atom_from_another_problem_follows_the_new_laser():
    first = problem_of(StrongFieldAtom("Ar"))
    longer = pump(wavelength="1300 nm", fwhm="6 fs")
    assert problem_of(first.system, longer).evaluate().J == problem_of(StrongFieldAtom("Ar"), longer).evaluate().J


def test_every_result_names_its_approximation(tmp_path):
    results = run(tmp_path, FREE_PHASE)
    best, folder = results.best(), tmp_path / "out"
    assert (best.status, best.warnings) == ("converged", [])
    assert best.approximation == results.table["approximation"].iloc[0] == best.harmonics.approximation == "qrs"
    assert "(qrs)" in repr(best)
    assert "(qrs)" in repr(hgdist.maximize(best.problem, max_iterations=0))
    assert json.loads(command("summary", folder, "--json").stdout)["runs"][0]["approximation"] == "qrs"
    assert evaluated(tmp_path / "campaign.toml")["approximation"] == "qrs"
    assert "overstates gains" in command("summary", folder).stdout
    assert "overstates gains" in command("export", folder, "--what", "harmonics").stderr
    assert "larger and finer model, it gives 100.0%" in command("stress", folder, "--workers", "0").stdout
    command("report", folder)
    assert "overstates gains" in (folder / "report.html").read_text("utf-8")
    with pytest.raises(InputError, match="strong-field approximation has none"):
        best.populations()


def test_verify_compares_with_the_schrodinger_equation(tmp_path):
    verdict = run(tmp_path, ARGON).verify()
    exact = load(tmp_path, ARGON, system__approximation="tdse")._plan.base_problem(checked=False).evaluate().J
    assert (verdict.propagator, verdict.agrees) == ("Schrödinger equation", True)
    assert pytest.approx(exact, rel=0.01, abs=0) == verdict.J
    run(tmp_path, ARGON, "plain", system__approximation="sfa")
    assert "far off" in command("verify", tmp_path / "plain", status=1).stderr


def test_what_is_too_large_suggests_the_approximation_and_is_not_verified(tmp_path):
    laser = {"field__pulses__pump__wavelength": "1.8 um", "field__pulses__pump__fwhm": "7 fs", "system__atom": "Ne"}
    exact = laser | {"system__approximation": "tdse"}
    with pytest.raises(InputError, match='approximation = "qrs"'):
        load(tmp_path, ARGON, **exact, field__pulses__pump__intensity="8e14 W/cm^2")
    assert any('approximation = "qrs"' in each for each in load(tmp_path, FREE_PHASE, **exact).warnings)
    run(tmp_path, ARGON, **laser, field__pulses__pump__intensity="8e14 W/cm^2")
    assert "not compared with the Schrödinger equation" in command("verify", tmp_path / "out").stdout


@pytest.mark.slow
def test_scouts_in_the_approximation_are_polished_with_the_schrodinger_equation(tmp_path):
    text = FREE_PHASE.replace('approximation = "qrs"', "") + '[starts]\ncount = 3\nscout = "qrs"\n'
    best = run(tmp_path, text, time__accuracy=0.01, penalties__max_ionisation=0.1).best()
    assert best.approximation is None
    assert isinstance(best.problem.system, Atom)
    assert all(best.problem.evaluate(controls={"pump.cep": phase}).J < 1.001 * best.J for phase in (0, 0.8, 1.6, 2.4))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"system.approximation": "lewenstein"}, "system.approximation: 'lewenstein' is unknown"),
        ({"system.ionisation_energy": 15.76}, 'Write "15.76 eV"'),
        ({"system.ionisation_energy": 4.34}, 'Write "4.34 eV"'),
        ({"system.l_max": 30}, "system.l_max: does not go with quantitative rescattering"),
        ({"system.approximation": "tdse", "system.depletion": False}, "does not go with the Schrödinger equation"),
        ({"penalties.boundary": 1}, "penalties.boundary: needs a system with quantum states"),
        ({"penalties.survival": "s"}, "strong-field approximation has none"),
        ({"target.polarisation": "both"}, "driven along z alone"),
        ({"field.pulses.pump.intensity": "1e20 W/cm^2"}, "Check the field's units"),
        ({"starts.scout": "fast"}, 'for an atom "qrs"'),
    ],
)
def test_bad_input(overrides, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load(tmp_path, FREE_PHASE, **overrides)


def test_only_the_plain_approximation_goes_without_an_atom(tmp_path):
    text = ARGON.replace('atom = "Ar"', 'ionisation_energy = "15.76 eV"')
    with pytest.raises(InputError, match="needs its potential"):
        load(tmp_path, text)
    described = command("check", write(tmp_path, text.replace("qrs", "sfa"))).stdout
    assert "ionisation energy 0.579169 (15.76 eV)" in described


def test_warnings_outside_its_range(tmp_path):
    weak = load(tmp_path, ARGON, field__pulses__pump__intensity="1e13 W/cm^2", target__band=["4 eV", "6 eV"])
    assert all(any(words in each for each in weak.warnings) for words in ("Keldysh", "below the ionisation energy"))


def test_the_rate_of_an_own_potential_has_the_charge_of_its_ion():
    # He+ is hydrogen with lengths halved: fields are 8 times as strong, and rates 4 times as high.
    ion, hydrogen = (Atom(radial_potential=lambda r, z=charge: -z / r).tunnelling for charge in (2, 1))
    fields = np.array([0.04, 0.08])
    assert ion.rate(8 * fields) == pytest.approx(4 * hydrogen.rate(fields), rel=1e-3, abs=0)
    assert Atom(radial_potential=lambda r: -1.91 * np.exp(-r) / r).tunnelling.charge == 0


def short_pulse(wavelength="800 nm", intensity="1.2e14 W/cm^2", **others):
    return Pulses(pulses={"pump": LaserPulse(wavelength=wavelength, fwhm="5 fs", intensity=intensity, **others)})


@pytest.mark.parametrize(
    ("atom", "field", "band", "reason"),
    [
        (StrongFieldAtom("Kr"), short_pulse("266 nm", "3e13 W/cm^2"), ("20 eV", "26 eV"), "Keldysh parameter is 6"),
        (StrongFieldAtom("Kr"), short_pulse(), ("3 eV", "10 eV"), "below the ionisation energy"),
        (StrongFieldAtom("Kr", ionisation_energy="24.6 eV"), short_pulse(), ("28 eV", "40 eV"), "not scaled"),
        (StrongFieldAtom("Kr"), short_pulse(), ("22 eV", "32 eV"), None),
    ],
)
def test_a_result_outside_the_approximation_has_a_doubt(atom, field, band, reason):
    optimum = hgdist.maximize(hgdist.Problem(system=atom, field=field, target=PhotonTarget(band=band)))
    doubts = [each for each in optimum.warnings if each.startswith("approximation: ")]
    assert optimum.approximation == "qrs"
    assert [reason in each for each in doubts] == ([True] if reason else [])


def test_the_samples_mirror_no_lines_above_the_cut_off():
    problem = hgdist.Problem(system=StrongFieldAtom("Kr"), field=short_pulse())
    grid = problem.grid
    (response,) = problem.evaluate().mean_response
    power = np.abs(grid.fourier(np.sin(np.pi * grid.times / grid.duration) ** 2 * response)) ** 2
    energies = 27.211 * grid.frequencies
    plateau = power[(energies > 22) & (energies < 32)].max()
    assert power[energies > 50].max() < 1e-3 * plateau
    assert power[energies > 66].max() < 1e-7 * plateau


def test_members_cannot_differ_in_the_approximation(tmp_path):
    with pytest.raises(InputError, match="must share system.approximation"):
        load(tmp_path, ARGON + '\n[ensemble]\n"system.approximation" = ["sfa", "qrs"]').problem()


def test_a_gradient_in_single_precision_is_checked_in_double():
    field = Pulses(
        pulses={"pump": LaserPulse(wavelength="400 nm", fwhm="1.5 fs", intensity="1e14 W/cm^2", cep=Control(start=0.4))}
    )
    target = PhotonTarget(band=("14 eV", "22 eV"))
    assert hgdist.check_gradient(hgdist.Problem(system=Atom("H"), field=field, target=target, precision="single"))


def test_a_step_that_meets_a_loose_accuracy_has_no_doubt():
    metrics = dict.fromkeys(TERM_NAMES, 0.0) | {"target": 1.0, "fluence": 1.0, "J_error": 4e-3}
    assert len(warnings_of(metrics)) == 1
    assert warnings_of(metrics | {"accuracy": 1e-2}) == []
