"""This module finds out whether the stored work of a user's function still holds.

An id cannot see what the user's code fetches while it runs, such as a file, or what a compiler has frozen. So before a
launch reuses anything at a scan point, one of its stored pulses is evaluated again.
"""

from pathlib import Path
from typing import NamedTuple

from hgdist.arrays import DOUBLE
from hgdist.campaign.build import Builder, pulse_of
from hgdist.campaign.schema import Stage
from hgdist.engine.reuse.resuming import Relative, stored_work
from hgdist.errors import InputError
from hgdist.monitor import Interrupted
from hgdist.physics.evaluation import Evaluation
from hgdist.store.folder import Folder
from hgdist.threads import one_thread

# Another processor's rounding changes J by less than this fraction of its terms, in double and in single precision.
TOLERANCES = (1e-6, 3e-3)


class StoredWork(NamedTuple):
    """What a scan point has stored, with the stage that the user's code makes there now."""

    folder: Path
    stage: Stage
    candidates: list[Relative]


def _values(work: StoredWork) -> tuple[float, Evaluation, float] | None:
    """Return a stored J, the same pulse's evaluation now, and the relative tolerance. Without a pulse, return None."""
    folder = Folder(work.folder)
    stored = next(filter(None, (stored_work(folder, each) for each in work.candidates)), None)
    if stored is None:
        return None
    numerics = stored.get("course") or stored["numerics"]
    problem = Builder().problem(work.stage, numerics)
    tolerance = TOLERANCES[numerics["precision"] != DOUBLE]
    if "result" not in stored:
        state = numerics["state"]
        return (
            state["point"]["J"],
            Evaluation(problem.evaluator, problem.space.pulse(state["point"]["unknowns"])),
            tolerance,
        )
    result = stored["result"]
    if result["dead"] and result["guess_target"] is not None:
        # No field gives no light, whatever the code says. The guess tells more.
        found = Evaluation(problem.evaluator, Builder().guess_on(work.stage, problem))
        return found.J - found.terms["target"] + result["guess_target"], found, tolerance
    return result["J"], Evaluation(problem.evaluator, pulse_of(stored, problem)), tolerance


def change_in(work: StoredWork) -> str:
    """Return in words how the J of a stored pulse has changed, or nothing if it is the same."""
    try:
        with one_thread():
            values = _values(work)
    except Interrupted:
        raise
    except Exception as error:  # The user's code may fail in any way.
        raise InputError(
            f"{work.folder}: its runs are reused only if a stored pulse still gives its J, and evaluating one failed "
            f"({type(error).__name__}: {error}). Mend that, or choose another folder."
        ) from error
    if values is None:
        return ""
    stored, found, tolerance = values
    if abs(found.J - stored) <= tolerance * sum(map(abs, found.terms.values())):
        return ""
    return f"a stored pulse had J = {stored:.7g}, and your code now gives it {found.J:.7g}"
