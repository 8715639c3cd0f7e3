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
    """Recompute stored runs with an independent propagator. Exits with 1 where the two disagree.

    A run in the strong-field approximation is compared with the Schrödinger equation, and may be off by a factor of 3.
    """
    from itertools import islice

    from hgdist.analysis import verify as verification
    from hgdist.analysis.results import Results

    results = Results(folder)
    chosen = [results[each] for each in runs] if runs else islice(results, top)
    if not results.best().trusted:
        say(results.warnings[0])
    exceeded = []
    is_approximate = False
    for run in chosen:
        verdict, usual, explanation, target = verification.compare(run)
        allowed = usual if tolerance is None else tolerance
        agrees = verdict.difference <= allowed
        if not agrees:
            exceeded.append(allowed)
            is_approximate |= verdict.propagator == verification.SCHRODINGER
        name, stored, found = "J", run.J, verdict.J
        if run.approximation:
            name, stored, found = "target", run.terms["target"], target
        say(
            f"{run.id[:8]}  stored {name} = {stored:.9g}  {verdict.propagator} {name} = {found:.9g}  "
            f"difference {verdict.difference:.1e}  {'agrees' if agrees else 'DISAGREES'}"
        )
        if not run.trusted:
            say(f"  It is not trusted all the same, for its doubts: {run.doubts}.")
        if explanation:
            say(f"  {explanation}")
        sys.stdout.flush()
    if is_approximate:
        remark("error: the approximation is far off for this pulse. Remove system.approximation, and run again.")
        raise typer.Exit(SOME_FAILED)
    if exceeded:
        remark(f"error: the propagators differ by more than {min(exceeded):g}. Lower time.step, and run again.")
        raise typer.Exit(SOME_FAILED)
