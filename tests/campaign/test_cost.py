"""The estimate counts the work that a campaign makes. How well it meets the clock is measured in benchmarks/."""

import pytest
from support import CAMPAIGNS, SMALL, WAVEFORM, load

import hgdist
from hgdist import monitor
from hgdist.campaign import cost


@pytest.fixture
def evaluations(monkeypatch):
    """Return a campaign's estimate as a number of evaluations with the gradient."""
    monkeypatch.setattr(cost, "_evaluation_seconds", lambda problem: 1e6)
    return lambda campaign: cost.estimate(campaign._plan).seconds / 1e6


@pytest.mark.parametrize(
    ("text", "changes"),
    [
        (SMALL, {}),
        (SMALL, {"optimizer__max_iterations": 1000, "starts__count": 4}),
        (SMALL, {"optimizer__max_iterations": 60, "starts__count": 8, "starts__search": "halving"}),
        (SMALL + "[[stages]]\n[[stages]]", {"starts__count": 2, "starts__generations": 2}),
        (WAVEFORM, {"optimizer__max_iterations": 1000, "starts__count": 4, "time__step": 0.1}),
    ],
)
def test_the_evaluations_are_those_that_are_made(text, changes, evaluations, tmp_path):
    campaign = load(tmp_path, text, **changes)
    made = hgdist.run(campaign, tmp_path / "out", workers=0, quiet=True).table["evaluations"].sum()
    assert made / 3 < evaluations(campaign) < 3 * made


def test_scouts_and_the_checks_of_a_simulation_count(evaluations):
    """Argon's eight starts were once taken for 9,600 evaluations, and a simulation for one and a half."""
    assert 20 < evaluations(hgdist.load_campaign(CAMPAIGNS / "argon.toml")) < 150
    assert evaluations(hgdist.load_campaign(CAMPAIGNS / "hydrogen-3d.toml")) > 3


def test_the_work_before_the_first_sweep_is_not_extrapolated(monkeypatch):
    """A gas whose laser took a second, and whose atoms took twenty, was once said to need eleven hours."""
    clock = [0.0]

    def evaluate():
        clock[0] += 1
        for done in range(1, 10_001):
            clock[0] += 0.002
            monitor.tick(done / 10_000)

    monkeypatch.setattr(cost.time, "thread_time", lambda: clock[0])
    assert cost._timed(evaluate) == pytest.approx(21, rel=0.01)
    assert clock[0] < 2


def test_the_estimate_of_a_gas_times_its_atoms_and_not_the_fit_of_its_rate(monkeypatch):
    monkeypatch.setattr("hgdist.physics.gas.resolution._fit_rate", lambda *_: pytest.fail("The rate was fitted."))
    found = cost.estimate(hgdist.load_campaign(CAMPAIGNS / "argon-cell.toml")._plan)
    assert found.seconds > 20 * found.evaluation_seconds > 0
