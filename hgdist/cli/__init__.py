"""This package is the `hgdist` command. Each command imports what it needs when it runs, so `--help` is quick."""

import os
import sys
from typing import Annotated

import typer

from hgdist.cli import check, evaluate, export, init, plot, report, run, status, stress, summary, verify
from hgdist.cli.common import BAD_INPUT, STOPPED, Verbose, complain
from hgdist.errors import BadPathError, InputError, StorageError
from hgdist.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.callback(invoke_without_command=True)
def _options(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False, verbose: Verbose = False
) -> None:
    """Design laser pulses for harmonic generation, by quantum optimal control in the frequency domain.

    Exit status: 0 all runs finished; 1 some failed; 2 bad input, nothing run; 3 stopped early, resumable.
    """
    if version:
        print(f"hgdist {__version__}")
        raise typer.Exit


for _command in (
    init.init,
    check.check,
    evaluate.evaluate,
    run.run,
    status.status,
    summary.summary,
    export.export,
    plot.plot,
    report.report,
    verify.verify,
    stress.stress,
):
    app.command()(_command)


def main() -> None:
    """Run the command line, and turn the errors that are meant for the user into messages and exit statuses."""
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    # BLAS reads these on loading. One thread is the fastest here, and its results do not vary.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
    try:
        app(prog_name="hgdist")
    except InputError as error:
        complain(*error.problems)
        sys.exit(BAD_INPUT)
    except StorageError as error:
        complain(str(error))
        sys.exit(BAD_INPUT if isinstance(error, BadPathError) else STOPPED)
    except MemoryError:
        complain("there is not enough memory for this problem. Use fewer steps or grid points, or allow more memory.")
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(STOPPED)
