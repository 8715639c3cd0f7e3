"""These properties hold for every campaign, whatever features it combines.

Set HGDIST_TEST_CASES=500 for the long form. A failure prints its campaign file.
"""

import itertools
import os

import numpy as np
import pytest
from random_campaigns import ATOM, ATOM_SIZE, CONTROLS, DURATION, FIELDS, TARGETS, Drawn, draw
from support import command, evaluated, fingerprint, load, run, write

from hgdist import monitor
from hgdist.engine import task
from hgdist.engine.stages import StagedRun
from hgdist.optimize import loop
from hgdist.physics.evaluation import Evaluation
from hgdist.store.folder import Folder

CASES = int(os.environ.get("HGDIST_TEST_CASES", "24"))
# These campaigns of the long form have found faults, or combine what it does not draw. They are always tried.
FOUND = {
    "a later stage of an atom": {
        "system": ATOM | ATOM_SIZE,
        "field": FIELDS["waveform"],
        "controls": CONTROLS,
        "optimizer": {"method": "gradient", "max_iterations": 2},
    },
    "an atom that outgrows its size": {
        "system": ATOM,
        "field": FIELDS["filter"],
        "optimizer": {"method": "bfgs", "max_iterations": 2},
        "starts": {"count": 2},
    },
    "an atom in single precision, with scouts in an approximation": {
        "system": ATOM,
        "time": {"duration": f"{DURATION} au", "precision": "single"},
        "field": FIELDS["waveform"],
        "controls": CONTROLS,
        "ensemble": {"shift": [0, 0.05]},
        "optimizer": {"max_iterations": 2, "tolerance": 0.2},
        "starts": {"count": 2, "scout": "qrs"},
    },
}
# These seeds of the long form have shown a fault.
FOUND_SEEDS = [380]
COMMON = {
    "parameters": {"shift": 0, "carrier": 1},
    "time": {"duration": DURATION},
    "target": {"kind": "spectrum"} | TARGETS["spectrum"],
    "stages": [{}, {"optimizer": {"method": "lbfgs"}}],
}


def assert_gradient_is_that_of_differences(problem):
    space = problem.space
    random = np.random.default_rng(0)
    unknowns = space.unknowns(space.starts.random(problem.system, random, [0.03, 0.05]))
    gradient = Evaluation(problem.evaluator, space.pulse(unknowns), gradient=True).by_unknowns(unknowns).exact
    direction = random.normal(size=space.size)
    direction *= 1e-4 * space.extent(unknowns) / np.linalg.norm(direction)
    values = [Evaluation(problem.evaluator, space.pulse(unknowns + k * direction)).J for k in (-2, -1, 1, 2)]
    tolerance = 1e-5 * np.linalg.norm(gradient) * np.linalg.norm(direction) + 1e-13
    assert np.dot([1, -8, 8, -1], values) / 12 == pytest.approx(gradient @ direction, abs=tolerance)


def allowed_difference(drawn, result, *, same_step=False):
    """Return by how much J of one field may differ between two calculations that each choose their own numerics."""
    size = sum(map(abs, result.terms.values()))
    if drawn.is_atom and "l_max" not in drawn.tables["system"]:
        return 0.03 * size
    if same_step or "step" in drawn.tables["time"]:
        return 1e-8 * size + 1e-14
    # Halving the step only estimates the error. A field on its limit is also shrunk by a margin that rests on the step.
    accuracy = drawn.tables["time"].get("accuracy", 1e-3 if drawn.is_atom else 1e-5)
    margin = 2e-3 if "field.max_amplitude" in result._record["result"].get("binding", "") else 0
    return (10 * accuracy + margin) * size + 10 * result.J_error + 1e-14


def assert_the_field_gives_the_stored_j(drawn, folder, best):
    command("export", folder / "out", "-o", folder / "field.csv")
    guesses = [f"--set={key}.guess={{ results = 'out' }}" for key in ("field", "field_y") if key in drawn.tables]
    time = {"duration": f"{DURATION} au", "step": best.problem.step, "propagator": best.problem.propagator}
    same_step = write(folder, drawn._replace(tables=drawn.tables | {"time": time}).text(), "same-step.toml")
    for campaign in (folder / "campaign.toml", same_step):
        expected = pytest.approx(best.J, abs=allowed_difference(drawn, best, same_step=campaign == same_step))
        assert evaluated(campaign, "--field", folder / "field.csv")["J"] == expected
        # A guess that lies on a limit is moved just inside it.
        if campaign != same_step or not best._record["result"].get("binding"):
            assert evaluated(campaign, *guesses)["J"] == expected


def assert_each_stage_starts_where_the_last_ended(drawn, folder):
    """A second stage that makes no iteration must give what the first stage gives alone."""
    tables = drawn.tables | {"starts": {"count": min(2, drawn.tables.get("starts", {}).get("count", 1))}}
    first, second = tables.pop("stages")
    idle = {"optimizer": second["optimizer"] | {"max_iterations": 0}}
    alone = run(folder, drawn._replace(tables=tables).text(), "alone")
    both = run(folder, drawn._replace(tables=tables | {"stages": [first, idle]}).text(), "both")
    ends = {result.start: result for result in alone}
    for result in both:
        end = ends[result.start]
        assert result.history[-1] == pytest.approx(end.J, abs=allowed_difference(drawn, end))


def run_with_interruptions(folder, text, output, monkeypatch):
    """Interrupt every launch after more ticks than the last, in whatever sweep that falls."""
    attend = task._Computation._attend
    for launch in itertools.count(1):
        ticks = itertools.count(1)

        def interrupting(self, ticks=ticks, launch=launch):
            if next(ticks) >= 3 * 1.6**launch:
                self._context.halted = True
            attend(self)

        with monkeypatch.context() as patch:
            patch.setattr(task._Computation, "_attend", interrupting)
            patch.setattr(monitor, "MIN_KEPT_SECONDS", 0)
            if run(folder, text, output).complete:
                return


@pytest.fixture
def moves(monkeypatch):
    """This list gets all that decides an iteration, for each one that is computed."""
    seen = []
    past = []
    iterate = loop.iterate
    advance = StagedRun.advance

    def advancing(self):
        past[:] = self._past["history"]
        return advance(self)

    def recording(search, settings, state):
        sizes = search.problem.system.resolution.sizes
        seen.append((state.point.unknowns.tobytes(), *past, *state.history, settings.method, repr(sizes)))
        iterate(search, settings, state)

    monkeypatch.setattr(loop, "iterate", recording)
    monkeypatch.setattr(StagedRun, "advance", advancing)
    return seen


def two_starts_have_met(folder):
    """Two starts may end in the same corner of the bounds. What follows from them is then the same, and no repeat."""
    records = [folder.read(path.name.partition(".")[0], arrays=False) for path in folder.path.glob("runs/*/*.zip")]
    ends = {(each["result"]["J"], each["input"]["start"].get("index", 0)) for each in records}
    return len({J for J, _ in ends}) < len(ends)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*sorted({*range(CASES), *FOUND_SEEDS}), *FOUND])
def test_a_random_campaign(seed, tmp_path, monkeypatch, moves):
    drawn = Drawn(COMMON | FOUND[seed], is_atom=True) if seed in FOUND else draw(seed)
    text = drawn.text()
    print(text)
    problem = load(tmp_path, text).problem()
    if problem.space.size:
        assert_gradient_is_that_of_differences(problem.in_precision("double"))

    results = run(tmp_path, text)
    first_moves = set(moves)
    assert "failed" not in set(results.table["status"]), set(results.table["message"])
    assert_the_field_gives_the_stored_j(drawn, tmp_path, results.best())
    if "stages" in drawn.tables:
        assert_each_stage_starts_where_the_last_ended(drawn, tmp_path)

    run_with_interruptions(tmp_path, text, "resumed", monkeypatch)
    assert fingerprint(tmp_path / "resumed") == fingerprint(tmp_path / "out")
    assert not Folder(tmp_path / "resumed").checkpoint_ids()

    moves.clear()
    run(tmp_path, text, optimizer__max_iterations=4)
    assert not first_moves.intersection(moves) or two_starts_have_met(Folder(tmp_path / "out"))
    run(tmp_path, text, "unbroken", optimizer__max_iterations=4)
    assert fingerprint(tmp_path / "out") == fingerprint(tmp_path / "unbroken")


GAS = """
system = { atom = "Kr", approximation = "qrs" }
gas = { pressure = { start = "10 mbar" }, length = "0.5 mm", profile = "jet" }
field.waist = { start = "40 um" }
field.pulses.pump = { wavelength = "800 nm", fwhm = "2.5 fs", envelope = "cos2", energy = "9 uJ" }
target = { kind = "burst", band = ["20 eV", "30 eV"], detector = "3 mrad" }
penalties.max_ionisation = 0.05
ensemble."gas.position" = ["0 mm", "0.5 mm"]
optimizer.max_iterations = 2
"""


@pytest.mark.slow
def test_a_gas_that_is_interrupted_ends_the_same(tmp_path, monkeypatch):
    run(tmp_path, GAS)
    run_with_interruptions(tmp_path, GAS, "resumed", monkeypatch)
    assert fingerprint(tmp_path / "resumed") == fingerprint(tmp_path / "out")
