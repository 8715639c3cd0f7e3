"""Every stored metric is compared here with a value that shares no code with it.

Each test names the metrics that it covers, and the last one checks that none is left out.
"""

import json
import time
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import constants
from scipy.integrate import quad, solve_ivp
from scipy.special import erfc
from support import GRID, SMALL, SMALL_ATOM, gaussian, run, trapezoid_grid

import hgdist
from hgdist.physics.accuracy.acceleration import missing_forces
from hgdist.physics.accuracy.measures import measure, observe
from hgdist.physics.gas.media import MEDIA
from hgdist.physics.systems.interface import Response, System
from hgdist.propagate.sweep import Sweep
from hgdist.store.metrics import METRICS

COVERED = set()
FWHM = 2 * np.sqrt(2 * np.log(2))


def covers(names):
    COVERED.update(names.split())
    return lambda test: test


def first_row(*arguments, **overrides):
    return run(*arguments, **overrides).table.iloc[0]


@dataclass(frozen=True)
class Prescribed(System):
    """This system answers every field with the same known signals, along x and along y."""

    signals: tuple

    def respond(self, grid, fields, request):
        rows = len(request.readouts[0].observables)
        return Response(np.array([[signal(grid.times) for signal in self.signals[:rows]]]), np.zeros_like)

    def check_observable(self, observable):
        pass


def envelope(t, sigma=20, centre=200):
    return np.exp(-0.5 * ((t - centre) / sigma) ** 2)


def carrier_wave(t):
    return 0.05 * envelope(t) * np.cos(t - 200)


def metrics_of(*signals, target=None, waveform=carrier_wave, field=None, step=0.1):
    problem = hgdist.Problem(
        system=Prescribed(signals or (np.sin,)),
        duration=400,
        step=step,
        field=field or hgdist.Waveform(waveform=waveform),
        target=target or hgdist.PowerTarget(filter=gaussian(5, 0.3)),
    )
    return measure(problem, problem.first_pulse).metrics


@covers("fluence peak_field peak_intensity pulse_duration carrier")
def test_a_gaussian_pulse():
    found = metrics_of()
    peak = 0.05 * constants.value("atomic unit of electric field")
    assert found["fluence"] == pytest.approx(0.05**2 * 20 * np.sqrt(np.pi) / 2)
    assert found["peak_field"] == pytest.approx(0.05)
    assert found["peak_intensity"] == pytest.approx(constants.c * constants.epsilon_0 * peak**2 / 2 / 1e4)
    assert found["pulse_duration"] == pytest.approx(FWHM * 20 / np.sqrt(2), rel=1e-5)
    assert found["carrier"] == pytest.approx(1)


@pytest.mark.parametrize("phase", [0, 1, np.pi / 2])
@pytest.mark.parametrize(("ratio", "weight"), [(2, 0.5), (2, 0.05), (2, 3), (3, 0.3), (1.625, 1)])
def test_the_duration_of_two_colours_is_that_of_their_common_envelope(ratio, weight, phase):
    found = metrics_of(waveform=lambda t: envelope(t, 12) * (np.cos(t) + weight * np.cos(ratio * t + phase)))
    assert found["pulse_duration"] == pytest.approx(FWHM * 12 / np.sqrt(2), rel=1e-3)


@pytest.mark.parametrize(("cycles", "second"), [(3, 0), (4, 0), (10, 0), (8, 0.5), (20, 0.1)])
def test_side_lobes_are_no_colours(cycles, second):
    length = 2 * np.pi * cycles

    def waveform(t):
        shape = np.cos(np.pi * (t - 200) / length) ** 2 * (np.abs(t - 200) < length / 2)
        return shape * (np.cos(t - 200) + second * np.sin(2 * (t - 200)))

    expected = 2 * length / np.pi * np.arccos(0.5**0.25)
    assert metrics_of(waveform=waveform)["pulse_duration"] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("delay", [30, 60, 150])
def test_the_fringes_of_two_pulses_are_no_colours(delay):
    found = metrics_of(waveform=lambda t: (envelope(t, 5, 120) + envelope(t, 5, 120 + delay)) * np.cos(t))
    assert found["pulse_duration"] == pytest.approx(delay + FWHM * 5 / np.sqrt(2), rel=1e-3)


@covers("net_area abruptness")
def test_a_waveform_that_no_laser_makes():
    found = metrics_of(waveform=lambda t: np.cos(np.pi * t / 480), step=0.02)
    assert (found["net_area"], found["abruptness"]) == pytest.approx((np.sin(np.pi * 400 / 480), 1), rel=1e-3)


@covers("contrast emission")
def test_the_contrast_of_a_harmonic():
    def harmonics(t):
        return envelope(t) * (9 * np.cos(t) + 0.5 * np.cos(3 * t) + 0.2 * np.cos(4 * t) + 2 * np.cos(5 * t))

    found = metrics_of(harmonics, target=hgdist.PowerTarget(filter=lambda w: 7.0 * (np.abs(w - 5) < 0.4), window=1))
    assert found["contrast"] == pytest.approx((2 / 0.5) ** 2, rel=1e-6)
    # By Parseval's theorem, this is pi times the integral of the squared fifth harmonic.
    assert found["emission"] == pytest.approx(np.pi * 2**2 * 20 * np.sqrt(np.pi) / 2)


@covers("burst_duration satellite")
def test_a_burst_and_its_satellite():
    def bursts(t):
        return (envelope(t, 3) + 0.4 * envelope(t, 6, 260) + 0.2 * envelope(t, 3, 150)) * np.cos(5 * t)

    found = metrics_of(
        bursts, target=hgdist.BurstTarget(filter=lambda w: 1.0 * (np.abs(w - 5) < 3), weight=1, window=1)
    )
    assert found["burst_duration"] == pytest.approx(FWHM * 3 / np.sqrt(2), rel=1e-3)
    assert found["satellite"] == pytest.approx(0.4**2)


@covers("ellipticity")
def test_the_ellipticity_is_the_ratio_of_the_axes():
    target = hgdist.PowerTarget(filter=gaussian(5, 0.3), polarisation="both")
    signals = (lambda t: envelope(t) * np.cos(5 * t), lambda t: -0.3 * envelope(t) * np.sin(5 * t))
    assert metrics_of(*signals, target=target)["ellipticity"] == pytest.approx(-0.3)


@covers("leakage")
def test_the_leakage_of_a_response_that_is_cut_off():
    """The constant's transform has the mean square 2 / w^2, and does not overlap with the line at 6."""
    target = hgdist.PowerTarget(filter=lambda w: gaussian(3, 0.2)(w) + 1.0 * (np.abs(w - 6) < 0.4), window=1)
    leaked = quad(lambda w: 2 / w**2 * target.filter(w), 1, 8, points=[5.6, 6.4])[0]
    line = np.pi * 0.05**2 * 20 * np.sqrt(np.pi) / 2
    found = metrics_of(lambda t: 1 + 0.05 * envelope(t) * np.sin(6 * (t - 200)), target=target, step=0.02)
    assert found["leakage"] == pytest.approx(leaked / (leaked + line), rel=0.01)


@covers("out_of_band")
def test_the_energy_outside_a_gaussian_filter():
    field = hgdist.Field(filter=gaussian(2, 0.2), guess=gaussian(2, 0.3), zero_ends=False)
    assert metrics_of(field=field)["out_of_band"] == pytest.approx(erfc(0.4 / 0.3), rel=0.03)


@covers("spill")
def test_the_spill_of_a_pulse_that_is_too_long():
    def lost(t):
        taper = np.sin(np.pi / 2 * min(t / 40, 1)) ** 2 if t > 0 else 0
        return ((1 - taper) * envelope(t, 100)) ** 2

    expected = 2 * quad(lost, -600, 40, points=[0])[0] / (100 * np.sqrt(np.pi))
    field = hgdist.Laser(spectrum=gaussian(1, 1 / 100), peak=0.1)
    assert metrics_of(field=field)["spill"] == pytest.approx(expected, rel=1e-3)


@covers("resolved_up_to")
def test_a_line_that_the_step_folds_down_is_not_resolved():
    """With this step, a line at 22 appears at 2 pi / 0.2 - 22."""
    found = metrics_of(lambda t: envelope(t) * (np.cos(5 * t) + 0.1 * np.cos(22 * t)), step=0.2)
    assert 10 * np.pi - 22 - 1.1 < found["resolved_up_to"] < 10 * np.pi - 22
    assert metrics_of(lambda t: envelope(t) * np.cos(5 * t), step=0.2)["resolved_up_to"] == pytest.approx(5 * np.pi)


ENERGIES = np.array([0, 1, 2.1])
DIPOLE = np.array([[0, 1, 0.3], [1, 0, 1], [0.3, 1, 0]])
LEVELS = f"""
[system]
energies = {ENERGIES.tolist()}
dipole = {DIPOLE.tolist()}
[time]
duration = 20
step = 0.02
[field]
waveform = "a*sin(pi*t/20)^2*cos(t)"
[controls]
a = {{ start = 0.1, min = 0, max = 0.11 }}
[target]
kind = "final"
state = 1
[optimizer]
max_iterations = 0
"""


def states(amplitude, times):
    def schroedinger(t, state):
        return -1j * (ENERGIES * state - amplitude * np.sin(np.pi * t / 20) ** 2 * np.cos(t) * DIPOLE @ state)

    return solve_ivp(schroedinger, (0, 20), [1 + 0j, 0, 0], t_eval=times, rtol=1e-11, atol=1e-13).y.T


def transferred(amplitude):
    return abs(states(amplitude, [20])[0, 1]) ** 2


@covers("J target energy forbidden boundary survival forbidden_population end_slope ringing")
def test_the_terms_and_the_populations_of_three_levels(tmp_path):
    text = LEVELS.replace('kind = "final"\nstate = 1', 'kind = "spectrum"\nfilter = "gauss(w, 3, 0.2)"\nwindow = 1')
    penalties = "[penalties]\nmax_level = 1\nforbidden = 0.3\nboundary = 2\nsurvival = '0.5*s'"
    row = first_row(tmp_path, text + penalties)
    times, frequencies, dt, dw = trapezoid_grid(20, 1000)
    psi = states(0.1, times)
    response = 2 * (psi[:, 0].conj() * psi[:, 1]).real
    spectrum = np.sqrt(2 / np.pi) * np.cos(np.outer(frequencies, times)) @ (dt * response)
    weights = dw * gaussian(3, 0.2)(frequencies)
    slope = (1j * psi[-1].conj() @ (np.subtract.outer(ENERGIES, ENERGIES) * DIPOLE) @ psi[-1]).real
    terms = [weights @ spectrum**2 / 2, 0, -0.3 * dt @ abs(psi[:, 2]) ** 2, -(slope**2), 0.5]
    assert list(row[["target", "energy", "forbidden", "boundary", "survival"]]) == pytest.approx(terms, rel=1e-5)
    assert row["J"] == pytest.approx(sum(terms))
    assert row["forbidden_population"] == pytest.approx(max(abs(psi[:, 2]) ** 2), rel=1e-5)
    projected_slope = 2 * (psi[-1, 0].conj() * psi[-1, 1]).imag
    assert row["end_slope"] == pytest.approx(projected_slope, rel=1e-5)
    kink = np.sqrt(2 / np.pi) * projected_slope / frequencies[1:] ** 2
    assert row["ringing"] == pytest.approx(weights[1:] @ kink**2 / 2 / terms[0], rel=1e-4)


@covers("J_error J_unseen unseen_gap")
def test_the_errors_of_the_step_and_of_an_ensemble(tmp_path):
    coarse = first_row(tmp_path, LEVELS, time__step=1)
    finer = first_row(tmp_path, LEVELS, time__step=0.5)
    assert coarse["J_error"] == pytest.approx(abs(coarse["J"] - finer["J"]))
    assert coarse["J_error"] == pytest.approx(abs(coarse["J"] - transferred(0.1)), rel=0.15)
    row = first_row(tmp_path, LEVELS, ensemble__intensity=[1, 4])
    mean = (transferred(0.1) + transferred(0.2)) / 2
    between = transferred(0.1 * np.sqrt(2.5))
    assert list(row[["J_unseen", "unseen_gap"]]) == pytest.approx([between, 1 - between / mean], rel=1e-5)


@covers("guess_target gain fragility controls on_bound status message method")
def test_an_optimum_on_its_bound(tmp_path):
    row = first_row(tmp_path, LEVELS, optimizer__max_iterations=20)
    assert (row["status"], row["message"], row["method"]) == ("converged", "", "lbfgs")
    assert (json.loads(row["controls"]), row["on_bound"]) == ({"a": 0.11}, "a at its max")
    best = transferred(0.11)
    expected = [transferred(0.1), best / transferred(0.1), 1 - transferred(0.11 * np.sqrt(0.96)) / best]
    assert list(row[["guess_target", "gain", "fragility"]]) == pytest.approx(expected, rel=1e-5)


@covers("binding top_level")
def test_a_binding_limit_and_the_highest_level(tmp_path):
    assert first_row(tmp_path, LEVELS, optimizer__max_iterations=9, field__max_amplitude=0.1)["binding"] == (
        "field.max_amplitude"
    )
    wider = {"system__energies": [*ENERGIES, 9], "system__dipole": np.pad(DIPOLE, (0, 1)).tolist()}
    row = first_row(tmp_path, LEVELS, **wider, system__levels=3, system__dephasing_time=1e12)
    assert row["top_level"] == pytest.approx(max(abs(states(0.1, np.linspace(0, 20, 1001))[:, 2]) ** 2), rel=1e-5)


@covers("point start iterations evaluations propagations steps duration polarisations history_length seconds")
@covers("guess_emission")
def test_the_counts(tmp_path, monkeypatch):
    sweeps = []
    backward = Sweep.backward
    monkeypatch.setattr(Sweep, "backward", lambda *arguments: (sweeps.append(1), backward(*arguments))[1])
    campaign = SMALL + "[scan]\nalpha = [0.1, 1]\n[starts]\ncount = 2"
    guesses = run(tmp_path, campaign, "guesses", optimizer__max_iterations=0).table.query("start == 0")
    advice = len(sweeps) - 4
    sweeps.clear()
    started = time.perf_counter()
    table = run(tmp_path, campaign, optimizer__max_iterations=3).table.sort_values(["alpha", "start"])
    assert 0 < table["seconds"].sum() < time.perf_counter() - started
    assert list(zip(table["point"], table["start"])) == [(0, 0), (0, 1), (1, 0), (1, 1)]
    sizes = table[["iterations", "history_length", "steps", "duration", "polarisations"]]
    assert sizes.values.tolist() == [[3, 4, 300, 30, 1]] * 4
    assert (table["evaluations"].sum(), table["propagations"].sum()) == (
        len(sweeps) - advice,
        2 * (len(sweeps) - advice),
    )
    # The filter has the height 1, so the emission is the target term.
    assert list(table["guess_emission"]) == pytest.approx(np.repeat(guesses.sort_values("alpha")["target"].values, 2))


@covers("norm_loss edge_x edge_p model_error unchecked")
def test_a_grid_against_its_own_matrix(tmp_path):
    def solved(low, high, points, width):
        x = np.linspace(low, high, points, endpoint=False)
        fourier = np.fft.fft(np.eye(points), norm="ortho")
        momenta = 2 * np.pi * np.fft.fftfreq(points, x[1] - x[0])
        hamiltonian = fourier.conj().T * momenta**2 / 2 @ fourier + np.diag(-1 / np.sqrt(1 + x**2))
        absorber = 0.5 * np.clip(1 - np.minimum(x - low, high - x) / width, 0, None) ** 2

        def schroedinger(t, psi):
            return -1j * (hamiltonian @ psi - 0.3 * np.sin(np.pi * t / 20) ** 2 * np.cos(t) * x * psi) - absorber * psi

        ground = np.linalg.eigh(hamiltonian)[1][:, 0]
        psi = solve_ivp(schroedinger, (0, 20), ground, t_eval=np.linspace(0, 20, 1001), rtol=1e-9, atol=1e-11).y.T
        return psi, np.fft.fftshift(psi @ fourier, axes=1), abs(psi[-1] @ ground.conj()) ** 2

    system = GRID.split("[time]")[0].replace("x**2/2 + 0.02*x**4", "-1/sqrt(1 + x^2)").replace("32", "16")
    text = system + "absorber = { width = 2, strength = 0.5 }\n[time]" + LEVELS.split("[time]")[1]
    row = first_row(tmp_path, text, controls__a=0.3, target__state=0)
    in_x, in_p, population = solved(-7, 7, 16, 2)
    edges = [(abs(each[:, [0, -1]]) ** 2).sum(axis=1).max() for each in (in_x, in_p)]
    assert list(row[["edge_x", "edge_p"]]) == pytest.approx(edges, rel=1e-4)
    assert row["norm_loss"] == pytest.approx(1 - np.linalg.norm(in_x[-1]) ** 2, rel=1e-4)
    # The larger grid has 1.25 times the box and the absorber, and at least 1.15 times the density.
    assert row["model_error"] == pytest.approx(abs(population / solved(-8.75, 8.75, 24, 2.5)[2] - 1), rel=1e-3)
    assert row["unchecked"] == ""


@pytest.mark.slow
@covers("ionisation r_max r_points l_max cut_off edge_l edge_r")
def test_hydrogen_in_a_weak_field(tmp_path):
    text = """
    [system]
    atom = "H"
    r = { max = 60, points = 60 }
    l_max = 2
    absorber = { width = 25, strength = 0.5 }
    [time]
    duration = 200
    step = 0.2
    [field]
    vector_potential = "0.002*sin(pi*t/200)^2*sin(t)"
    [target]
    kind = "power"
    filter = "gauss(w, 1, 0.1)"
    """
    results = run(tmp_path, text)
    row = results.table.iloc[0]
    # Hydrogen's cross-section at the photon energy 1 is known in closed form.
    alpha = constants.fine_structure
    cross_section = 2**9 * np.pi**2 * alpha / 3 * 0.5**4 * np.exp(-np.pi) / (1 - np.exp(-2 * np.pi))
    photons = 0.002**2 / (8 * np.pi * alpha) * 200 * 3 / 8
    assert row["ionisation"] == pytest.approx(cross_section * photons, rel=0.01)
    assert list(row[["r_max", "r_points", "l_max"]]) == [60, 60, 2]
    assert row["cut_off"] - 0.5 == pytest.approx(3.17 * 0.002**2 / 4, rel=0.03)
    psi = results.best().wave_function()
    radii = psi["r"].values
    densities = (abs(psi) ** 2 * np.gradient(np.r_[0, radii, 60])[1:-1]).values
    assert row["edge_l"] == pytest.approx(densities[:, 1:].sum(axis=(1, 2)).max(), rel=0.01)
    assert row["edge_r"] == pytest.approx(densities[:, :, radii > 57.5].sum(axis=(1, 2)).max(), rel=0.01)


@covers("photons band_flatness")
def test_the_photons_of_a_known_response():
    def signal(t):
        return np.exp(-0.5 * ((t - 100) / 6) ** 2) * np.cos(1.5 * (t - 100))

    field = hgdist.Waveform(waveform=lambda t: 0.01 * np.sin(np.pi * t / 200) ** 2 * np.cos(0.3 * t))
    target = hgdist.PhotonTarget(band=(1.4, 1.8), flat=True, observable="dipole")
    problem = hgdist.Problem(system=Prescribed((signal, signal)), duration=200, step=0.2, field=field, target=target)
    found = measure(problem, problem.first_pulse).metrics

    def density(w):
        return 12 * constants.alpha**3 * w**3 * np.exp(-36 * (w - 1.5) ** 2)

    quarters = [quad(density, low, low + 0.1)[0] for low in (1.4, 1.5, 1.6, 1.7)]
    assert found["photons"] == pytest.approx(sum(quarters), rel=1e-5)
    assert found["band_flatness"] == pytest.approx(min(quarters) / max(quarters), rel=1e-5)


@covers("late_emission")
def test_the_light_after_the_pulse():
    def two_bursts(t):
        return (envelope(t, 5) + 0.5 * envelope(t, 5, 300)) * np.cos(3 * t)

    target = hgdist.PhotonTarget(band=(2, 4), window=1, observable="dipole")
    assert metrics_of(two_bursts, target=target)["late_emission"] == pytest.approx(0.25 / 1.25, rel=1e-3)


@covers("highest_ionisation ionisation_excess ionisation_error undersized")
def test_the_ionisation_of_members_and_of_a_larger_model(tmp_path):
    sizes = {"system__l_max": 3}
    limited = first_row(tmp_path, SMALL_ATOM, ensemble__intensity=[0.5, 2], penalties__max_ionisation=0.01, **sizes)
    strongest = first_row(tmp_path, SMALL_ATOM, "strong", field__pulses__pump__intensity="3e14 W/cm^2", **sizes)
    assert limited["highest_ionisation"] == pytest.approx(strongest["ionisation"], rel=0.01)
    assert limited["ionisation_excess"] == pytest.approx(limited["highest_ionisation"] / 0.01 - 1)
    assert "ionised" in limited["doubts"].split()
    assert "system.l_max is 3" in strongest["undersized"]
    # The check takes at most twice the given partial waves.
    doubled = first_row(tmp_path, SMALL_ATOM, "more", field__pulses__pump__intensity="3e14 W/cm^2", system__l_max=6)
    assert strongest["ionisation_error"] == pytest.approx(1 - strongest["ionisation"] / doubled["ionisation"], rel=0.1)


@covers("approximation invalid accuracy")
def test_the_model_is_named_with_its_limits(tmp_path):
    changes = {"system__approximation": "sfa", "time__accuracy": 0.01, "target__band": ["5 eV", "20 eV"]}
    row = first_row(tmp_path, SMALL_ATOM, target__kind="photons", **changes)
    assert (row["approximation"], row["accuracy"]) == ("sfa", 0.01)
    assert "below the ionisation energy" in row["invalid"]


THIRD = {"harmonic_of": "pump", "order": 3, "fwhm": "4 fs", "envelope": "cos2", "intensity": "1e12 W/cm^2"}


@covers("missing_forces")
@pytest.mark.parametrize(
    ("system", "seed", "order", "force"),
    [
        ({"atom": "H"}, {}, 3, ""),
        ({"atom": "H"}, {"seed": THIRD}, 3, "the laser"),
        ({"atom": "H"}, {"seed": THIRD}, 7, ""),
        ({"atom": "Ar"}, {}, 3, "the frozen core"),
        ({"atom": "Ar"}, {}, 7, ""),
        ({"atom": "Ar", "core": "free"}, {}, 3, ""),
        ({"potential": "-1/sqrt(2 + x**2)", "dipole": "-x"}, {"seed": THIRD}, 3, "the laser"),
    ],
)
@pytest.mark.slow
def test_the_acceleration_is_doubted_where_it_differs_from_the_dipole(system, seed, order, force):
    def simulated(observable):
        pump = {"wavelength": "800 nm", "fwhm": "4 fs", "envelope": "cos2", "intensity": "3e13 W/cm^2"}
        target = {"kind": "photons", "harmonic": order, "observable": observable, "window": "sin(pi*t/600)^4"}
        grid = {} if "atom" in system else {"x": {"min": -60, "max": 60, "points": 192}}
        tables = {"system": system | grid, "time": {"duration": "600 au", "step": 0.4}, "target": target}
        campaign = hgdist.Campaign.from_dict(tables | {"field": {"pulses": {"pump": pump, **seed}}})
        return campaign.problem(check=False)

    problem = simulated("acceleration")
    found = missing_forces(problem, problem.first_pulse, lambda: observe(problem, problem.first_pulse).response)
    assert [force in each for each in found] == [True] * bool(force)
    difference = problem.evaluate().J / simulated("dipole").evaluate().J - 1
    assert (abs(difference) > 0.1) == bool(force)


def test_a_run_stores_the_doubt_about_its_acceleration(tmp_path):
    changes = {"target__kind": "photons", "target__harmonic": 1}
    assert "acceleration" in first_row(tmp_path, SMALL_ATOM, target__observable="acceleration", **changes)["doubts"]
    assert first_row(tmp_path, SMALL_ATOM, "dipole", **changes)["missing_forces"] == ""


@covers("aperture_photons")
def test_the_photons_behind_an_aperture_for_any_target(tmp_path):
    text = """
    system = { atom = "Ar", approximation = "sfa" }
    gas = { pressure = "10 mbar", length = "0.5 mm" }
    field.waist = "100 um"
    field.pulses.pump = { wavelength = "800 nm", fwhm = "4 fs", envelope = "cos2", intensity = "1e14 W/cm^2" }
    target = { kind = "photons", band = ["25 eV", "30 eV"], detector = "0.5 mrad" }
    """
    row = first_row(tmp_path, text)
    assert row["aperture_photons"] == pytest.approx(row["photons"], rel=0.02)
    assert row["aperture_photons"] < 0.8 * row["beam_photons"]
    burst = first_row(tmp_path, text, "burst", target__kind="burst")
    assert 0 < burst["aperture_photons"] < 0.8 * burst["beam_photons"]
    with pytest.raises(hgdist.InputError, match=r"gas: needs .* peak intensity there is 1e17 W/cm\^2"):
        first_row(tmp_path, text.replace("1e14", "1e17"), "slip", gas__pressure="1 bar")


@covers("pressure gas_length gas_position waist pulse_energy atoms plasma beam_photons below_threshold efficiency")
@covers("divergence absorption_length coherence_length phase_mismatch critical_ionisation")
@covers("defocusing self_focusing walk_off detector")
def test_a_wide_beam_in_a_gas_that_is_hardly_ionised(tmp_path):
    text = """
    system = { atom = "Ar", approximation = "sfa" }
    gas = { pressure = "10 mbar", length = "0.5 mm", position = "1 mm", kerr = 1e-24 }
    field.waist = "2 mm"
    field.pulses.pump = { wavelength = "800 nm", fwhm = "8 fs", envelope = "cos2", intensity = "5e13 W/cm^2" }
    target = { kind = "photons", band = ["22.5 eV", "24 eV"] }
    """
    results = run(tmp_path, text)
    row = results.table.iloc[0]
    bohr, hartree = constants.value("Bohr radius"), constants.value("Hartree energy")
    assert row["pressure"] * hartree / bohr**3 == pytest.approx(1000)
    assert row[["gas_length", "gas_position", "waist"]].to_numpy(float) * bohr == pytest.approx([5e-4, 1e-3, 2e-3])
    power = 5e17 * np.pi * 2e-3**2 / 2
    # The square of this envelope has 3/8 of its length of 2.747 FWHM as its area.
    assert row["pulse_energy"] * hartree == pytest.approx(power * 8e-15 * 2.747 * 3 / 8, rel=0.01)
    density = 1000 / (constants.k * 293.15)
    relative = density / (1e5 / (constants.k * 273))
    assert row["self_focusing"] == pytest.approx(power * 4 * np.pi * 1e-24 * relative / (1.896 * 8e-7**2), rel=0.03)
    assert row["beam_photons"] == pytest.approx(row["photons"], rel=0.02)
    energy = row["photons"] * 23.25 * constants.e
    assert row["efficiency"] == pytest.approx(energy / (row["pulse_energy"] * hartree), rel=0.03, abs=0)
    grids = results.best()._record["numerics"]["model"]["grids"]
    assert row["atoms"] == grids["planes"] * grids["rings"]
    assert row["detector"] == "beam"
    assert row["plasma"] == row["ionisation"] < 1e-4
    assert [row["below_threshold"], row["defocusing"], row["walk_off"]] == pytest.approx([0, 0, 0], abs=1e-3)

    wavelength = 800e-9 / 15
    f1, f2 = (each(MEDIA["Ar"].scattering_factor(np.array(23.25 / 27.2114))) for each in (np.real, np.imag))
    radius = constants.value("classical electron radius")
    assert row["absorption_length"] * bohr == pytest.approx(1 / (2 * radius * wavelength * f2 * density), rel=0.02)
    of_laser, of_harmonic = 2.76e-4 * relative, radius * wavelength**2 * density * f1 / (2 * np.pi)
    mismatch = 2 * np.pi / wavelength * (of_laser + of_harmonic)
    assert row["phase_mismatch"] / bohr == pytest.approx(mismatch, rel=0.05)
    assert row["coherence_length"] * bohr == pytest.approx(np.pi / mismatch, rel=0.05)
    of_plasma = radius * 800e-9**2 * density / (2 * np.pi)
    assert row["critical_ionisation"] == pytest.approx((of_laser + of_harmonic) / (of_laser + of_plasma), rel=0.05)
    # The source is narrower than the laser, and its wavefront is bent, so it spreads more than a beam of that waist.
    assert 1.5 < row["divergence"] / (wavelength / (np.pi * 2e-3)) < 8


@covers("doubts trusted step_error dead")
def test_a_step_that_changes_the_target_term_ends_the_trust(tmp_path):
    def row(step, **changes):
        return first_row(tmp_path, SMALL, f"out-{step}", time__step=step, **{"optimizer__max_iterations": 0} | changes)

    coarse, finer = row(1.2, field__guess="20*gauss(w, 1, 0.2)"), row(0.6, field__guess="20*gauss(w, 1, 0.2)")
    assert coarse["step_error"] == pytest.approx(abs(coarse["target"] / finer["target"] - 1), rel=0.02)
    assert (coarse["doubts"].split()[0], coarse["trusted"]) == ("step", False)
    dead = row(0.1, alpha=1e4, optimizer__max_iterations=200)
    assert (dead["doubts"], dead["trusted"], dead["dead"]) == ("dead", True, 1)


@covers("linearity")
def test_a_line_that_leaks_into_a_near_band_is_not_trusted(tmp_path):
    text = """
    system = { potential = "0.5*x^2", dipole = "x", x = { points = 48 } }
    time = { duration = 60, step = 0.1 }
    field = { filter = "1e3*band(w, 0.6, 1.4)", max_amplitude = 0.1 }
    target = { kind = "spectrum", filter = "1e3*band(w, 1.8, 2.2)" }
    optimizer.max_iterations = 20
    """
    row = first_row(tmp_path, text)
    assert row["linearity"] == pytest.approx(1, abs=1e-3)
    assert ("linear" in row["doubts"].split(), row["trusted"]) == (True, False)
    assert first_row(tmp_path, text, "harmonic", system__dipole="x + 0.1*x^2")["linearity"] < 0.1


def test_every_metric_is_covered():
    assert set(METRICS) == COVERED
