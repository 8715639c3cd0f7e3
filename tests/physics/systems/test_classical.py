"""A system needs no wave function. A classical oscillator is added here as docs/architecture.md describes."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import command

import hgdist
from hgdist.campaign import kinds, schema
from hgdist.campaign.readers import values
from hgdist.physics.systems.interface import Response, System


@dataclass(frozen=True)
class Oscillator(System):
    """An `Oscillator` follows x'' = -x - anharmonicity x^3 + e(t) from rest, by the Verlet method. Its dipole is x."""

    anharmonicity: float

    def respond(self, grid, fields, request):
        step = grid.step
        # The first step starts from rest, so it feels half the force.
        weights = np.r_[0.5, np.ones(grid.steps)] * step**2
        field = grid.to_signal(fields)
        x = np.zeros_like(field)
        velocity = np.zeros(field.shape[:-1])  # times the step
        for i in range(grid.steps):
            velocity = velocity + weights[i] * (field[..., i] - x[..., i] - self.anharmonicity * x[..., i] ** 3)
            x[..., i + 1] = x[..., i] + velocity

        def pull_back(dJ_dseries):
            dJ_dseries = np.array(dJ_dseries)
            dJ_dfield = np.zeros_like(field)
            dJ_dx = dJ_dseries[..., -1]
            dJ_dvelocity = 0.0
            for i in reversed(range(grid.steps)):
                dJ_dvelocity = dJ_dvelocity + dJ_dx
                dJ_dfield[..., i] = weights[i] * dJ_dvelocity
                stiffness = 1 + 3 * self.anharmonicity * x[..., i] ** 2
                dJ_dx = dJ_dx + dJ_dseries[..., i] - stiffness * dJ_dfield[..., i]
            return grid.spectrum_gradient(dJ_dfield)

        return Response(x, pull_back)


def third_harmonic(**changes):
    parts = {
        "system": Oscillator(0.2),
        "duration": 60,
        "step": 0.1,
        "field": hgdist.Field(
            filter=lambda w: np.exp(-(((w - 0.4) / 0.1) ** 2)),
            guess=lambda w: 2 * np.exp(-(((w - 0.4) / 0.1) ** 2)) * np.cos(30 * w),
            max_amplitude=0.5,
        ),
        "target": hgdist.PowerTarget(
            filter=lambda w: 100 * np.exp(-(((w - 1.25) / 0.1) ** 2)), window=lambda t: np.sin(np.pi * t / 60) ** 2
        ),
        "ensemble": hgdist.Ensemble(intensity=[0.9, 1.0, 1.1]),
    }
    return hgdist.Problem(**parts | changes)


def test_the_target_term_is_that_of_newtons_equation():
    problem = third_harmonic(step=0.01)
    grid = problem.grid
    amplitudes = np.sqrt(2 / np.pi) * grid.dw * problem.guess
    frequencies = np.linspace(0.7, 1.8, 221)
    powers = []
    for intensity in (0.9, 1.0, 1.1):

        def newton(t, state, scale=intensity**0.5):
            x, velocity = state
            return velocity, scale * amplitudes[:100] @ np.cos(grid.frequencies[:100] * t) - x - 0.2 * x**3

        x = solve_ivp(newton, (0, 60), [0, 0], t_eval=grid.times, rtol=1e-9, atol=1e-11).y[0]
        light = np.exp(1j * np.outer(frequencies, grid.times)) @ (grid.dt * np.sin(np.pi * grid.times / 60) ** 2 * x)
        powers.append(0.005 * 100 * np.exp(-(((frequencies - 1.25) / 0.1) ** 2)) @ np.abs(light) ** 2)
    assert problem.evaluate().terms["target"] == pytest.approx(np.mean(powers), rel=1e-3)


@pytest.mark.parametrize("combine", ["mean", "worst", "coherent"])
def test_an_ensemble_of_oscillators_has_exact_gradients_and_is_optimised(combine):
    dear = replace(third_harmonic().target, filter=lambda w: 1e6 * np.exp(-(((w - 1.25) / 0.1) ** 2)))
    problem = third_harmonic(target=dear, ensemble=hgdist.Ensemble(intensity=[0.9, 1.0, 1.1], combine=combine))
    first = problem.evaluate(gradient=True)
    direction = 1e-6 * problem.guess * np.cos(7 * problem.frequencies)
    difference = (problem.evaluate(problem.guess + direction).J - problem.evaluate(problem.guess - direction).J) / 2
    assert first.gradient @ direction == pytest.approx(difference, rel=1e-6)
    result = hgdist.maximize(problem, max_iterations=8)
    assert result.J > first.J
    assert problem.evaluate(result.amplitudes).terms["target"] > 10 * first.terms["target"]


def test_what_needs_quantum_states_is_refused():
    with pytest.raises(hgdist.InputError, match="needs a system with quantum states, and Oscillator has none"):
        third_harmonic(target=hgdist.FinalTarget(state=1))


CAMPAIGN = """
[parameters]
beta = 0.2
[system]
anharmonicity = "beta"
[time]
duration = 60
step = 0.1
[field]
waveform = "a*sin(pi*t/60)^2*cos(carrier*t)"
[controls]
a = { start = 0.2, min = 0, max = 0.5 }
carrier = { start = 0.38, min = 0.3, max = 0.5 }
[target]
kind = "power"
filter = "gauss(w, 1.25, 0.1)"
window = "sin(pi*t/60)^2"
[ensemble]
beta = [0.15, 0.25]
[optimizer]
max_iterations = 10
"""


def test_one_table_entry_opens_campaigns_to_the_system(tmp_path, monkeypatch):
    entry = kinds.Kind(Oscillator, {"anharmonicity": kinds.Key(values.real())}, markers=("anharmonicity",))
    monkeypatch.setitem(kinds.SYSTEMS, "an oscillator", entry)
    # The list of known keys is derived from that table on import, which has already happened.
    monkeypatch.setitem(schema.KEYS, "system", {*schema.KEYS["system"], *entry.keys})
    path = tmp_path / "oscillator.toml"
    path.write_text(CAMPAIGN)
    best = hgdist.run(path, tmp_path / "out", workers=0).best()
    assert best.controls["a"] == pytest.approx(0.5)
    assert 100 * best.history[0] < best.J
    assert "2 members" in command("check", path).stdout
    assert "intensity" in command("stress", tmp_path / "out", "--workers", 0).stdout
    command("report", tmp_path / "out")
    assert "quantum states" in command("verify", tmp_path / "out", status=2).stderr


def test_a_response_of_the_wrong_shape_is_an_error():
    class Careless(Oscillator):
        def check_observable(self, observable):
            pass

    target = hgdist.PowerTarget(filter=lambda w: w < 2, polarisation="y")
    with pytest.raises(ValueError, match=r"Careless.respond: its series has the shape \[\(1, 601\)\]"):
        third_harmonic(system=Careless(0.2), target=target).evaluate()
