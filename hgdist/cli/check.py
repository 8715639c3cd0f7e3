"""`hgdist check` shows what a campaign file means, without running it."""

import json
import math
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hgdist.cli.common import CampaignFile, Overrides, Verbose, load, remark, say
from hgdist.cli.output import write_file
from hgdist.errors import InputError
from hgdist.text import brief, number_and_unit

if TYPE_CHECKING:
    from hgdist.campaign.plan import Plan
    from hgdist.campaign.schema import Stage


def _duration(seconds: float) -> str:
    """Return a time as text, in a unit that suits its size."""
    for unit, size in (("days", 86400), ("hours", 3600), ("min", 60), ("s", 1)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds * 1000:.3g} ms" if seconds < 1 else f"{seconds:.1f} s"


def _written(value: Any) -> str:
    """Return a resolved value as text in the style of TOML. A large array is shown by its shape."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_written(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    if hasattr(value, "shape"):
        return str(value.tolist()) if value.size <= 16 else f"({' by '.join(map(str, value.shape))} numbers)"
    if isinstance(value, str) and number_and_unit(value):
        value = brief(value)
    return f"{value:.10g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _print_levels(energies: list[float]) -> None:
    """Print ascending energies, given in hartree, and their spacings.

    The energies get one more digit for each power of ten by which their common offset exceeds their spread.
    """
    from hgdist.reading.units import size_of

    spread = energies[-1] - energies[0]
    digits = 6
    if spread:
        digits += min(int(math.log10(max(abs(energies[0]) / spread, 1))), 9)
    say(f"  lowest levels: {', '.join(f'{energy:.{digits}g}' for energy in energies)}")
    # Degenerate levels differ by rounding alone.
    spacings = [upper - lower if upper - lower > 1e-10 * spread else 0.0 for lower, upper in pairwise(energies)]
    for unit in ("hartree", "cm^-1", "eV"):
        say(f"  their spacings in {unit}: {', '.join(f'{spacing / size_of(unit):.6g}' for spacing in spacings)}")


def _counted(count: int, noun: str) -> str:
    """Return the count with its noun, in the plural if there are several."""
    return f"{count} {noun}s" if count > 1 else f"{count} {noun}"


def _print_tables(stage: "Stage", document: dict[str, Any]) -> None:
    """Print a stage's resolved keys. The optimiser's main settings are shown even where they are the defaults."""
    from hgdist.campaign.ensemble import spreads_by_key
    from hgdist.optimize.methods import Settings

    optimizer = Settings(**stage["optimizer"])
    main_settings = {key: getattr(optimizer, key) for key in ("method", "tolerance", "max_iterations")}
    tables = stage | {"optimizer": main_settings | stage["optimizer"]}
    for table, keys in tables.items():
        for key, value in keys.items():
            if (table, key) == ("ensemble", "parameters"):
                # The stage holds these values in the unit that each is spaced in, so they are shown as written.
                spreads = spreads_by_key(document["ensemble"])
                for name in value:
                    say(f"  ensemble.{name} = {_written(spreads[name])}")
            elif key == "pulses" and table != "controls":
                for name, pulse in value.items():
                    say(f"  {table}.pulses.{name} = {_written(pulse)}")
            elif (table, key) != ("ensemble", "tables"):
                say(f"  {table}.{key} = {_written(value)}")


def _draw(plan: "Plan", figure: Path) -> None:
    """Write the figure of the first pulse, its spectrum and the target's band."""
    from hgdist.analysis.plots.preview import preview
    from hgdist.analysis.plots.sheets import render

    stages = plan.stages(0)
    first, last = (plan.builder.problem(stage) for stage in (stages[0], stages[-1]))
    write_file(figure, render(preview(first, last), figure.suffix.lower().lstrip("."), dpi=200))


def check(
    file: CampaignFile,
    figure: Annotated[
        Path | None, typer.Argument(metavar="[FIGURE]", help="The file for --plot. Default: NAME-check.png, here.")
    ] = None,
    settings: Overrides = None,
    plot: Annotated[bool, typer.Option("--plot", help="Draw the pulse, its spectrum and the target's band.")] = False,
    verbose: Verbose = False,
) -> None:
    """Validate a campaign, and print its runs, the resolved problem, its pulse, warnings and its likely cost."""
    from hgdist.campaign.advice import advise
    from hgdist.campaign.cost import estimate
    from hgdist.campaign.scan import VALIDATED_POINTS
    from hgdist.engine.pulse_description import describe_pulse
    from hgdist.physics.systems.quantum import MAX_QUICK_SIZE, QuantumSystem
    from hgdist.reading import display

    if figure and not plot:
        raise InputError(f"{figure}: check takes one campaign file. If this names a figure, add --plot.")
    if figure and figure.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{figure}: the figure's name must end in .png, .pdf or .svg.")
    plan = load(file, settings)
    runs = plan.count
    points = f"{plan.scan.size} scan points times " if plan.scan.axes else ""
    starts = runs // plan.scan.size
    say(f"{plan.name}: {_counted(runs, 'run')} ({points}{_counted(starts, 'start')})")
    if plan.starts.scout:
        model = "on a coarser model" if plan.starts.scout is True else f'in the approximation "{plan.starts.scout}"'
        say(f"  These scout {model}, and the best {plan.starts.polished} at each scan point are polished.")
    for axis in plan.scan.axes:
        values = axis.values if len(axis.values) <= 8 else [*axis.values[:3], ..., axis.values[-1]]
        say(f"  {axis.name}: {', '.join('...' if each is ... else _written(each) for each in values)}")
    if plan.scan.size > VALIDATED_POINTS:
        say(f"  A sample of {len(plan.scan.sample())} scan points was validated, with the corners of the scan.")
    for (key, path), table_file in plan.files.items():
        say(f"\n{key}: {path}")
        for line in table_file.taken:
            say(f"  {line}")
    stages = plan.stages(0)
    for index, stage in enumerate(stages):
        title = f"Stage {index}" if len(stages) > 1 else "The problem"
        say(f"\n{title}{' at the first scan point' if plan.scan.axes else ''}, in atomic units:")
        _print_tables(stage, plan.first_documents()[index])
        problem = plan.builder.problem(stage)
        system = problem.system
        grid = problem.grid
        for line in system.description():
            say(f"  {line}")
        if "ensemble" in stage:
            say(f"  {len(problem.evaluator.emitters)} members")
        if isinstance(system, QuantumSystem) and system.size <= MAX_QUICK_SIZE:
            _print_levels(system.eigenstates(min(system.levels, 6)).energies.tolist())
        steps = (
            f"{grid.steps} steps of {grid.step:.6g}" if "step" in stage["time"] else "the step is chosen for each run"
        )
        if plan.has_laboratory_units:
            steps = f"{display.time(grid.duration)} in all; {steps}"
        say(f"  {steps}; {problem.space.description()}")
    say("\n" + "\n".join(describe_pulse(plan)))
    cost = estimate(plan)
    assumed = f", if a run makes about {cost.iterations} iterations" if cost.iterations else ""
    say(f"\nEstimated time: {_duration(cost.evaluation_seconds)} for J with its gradient on {cost.steps} steps.")
    say(f"Likely time: {_duration(cost.seconds)} on one core in all, with the checks{assumed}.")
    say(f"Estimated disk: up to {runs * cost.run_bytes / 1e6:,.1f} MB.")
    for warning in advise(plan):
        remark(f"warning: {warning}")
    if plot:
        _draw(plan, figure or Path(f"{file.stem}-check.png"))
