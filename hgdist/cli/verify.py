"""`hgdist verify` recomputes stored runs with another propagator."""

import sys
from typing import Annotated

import typer

from hgdist.cli.common import SOME_FAILED, ResultsFolder, Verbose, remark, say


def verify(
    folder: ResultsFolder,
    runs: Annotated[list[str] | None, typer.Option("--run", metavar="ID", help="This run. May be repeated.")] = None,
    top: Annotated[int, typer.Option(metavar="N", min=1, help="Without --run: the best N runs.")] = 3,
    tolerance: Annotated[
        float | None,
        typer.Option(min=0, help="As a fraction of the summed size of J's terms. Default: 1e-4, or 5e-3 for an atom."),
    ] = None,
    verbose: Verbose = False,
) -> None:
    """Recompute stored runs with an independent propagator. Exits with 1 where the two disagree."""
    from itertools import islice

    from hgdist.analysis import verify as verification
    from hgdist.analysis.results import Results

    results = Results(folder)
    results.best()  # This raises an `InputError` if no run has succeeded.
    chosen = [results[each] for each in runs] if runs else islice(results, top)
    exceeded = []
    for run in chosen:
        verdict = verification.verify(run)
        allowed = run.problem.system.resolution.verify_tolerance if tolerance is None else tolerance
        agrees = verdict.difference <= allowed
        if not agrees:
            exceeded.append(allowed)
        say(
            f"{run.id[:8]}  stored J = {run.J:.9g}  {verdict.propagator} J = {verdict.J:.9g}  "
            f"difference {verdict.difference:.1e}  {'agrees' if agrees else 'DISAGREES'}"
        )
        sys.stdout.flush()
    if exceeded:
        remark(f"error: the propagators differ by more than {min(exceeded):g}. Lower time.step, and run again.")
        raise typer.Exit(SOME_FAILED)
