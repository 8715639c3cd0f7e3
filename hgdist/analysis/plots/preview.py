"""This module draws what `hgdist check --plot` shows: the first pulse and the target, with nothing propagated."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from hgdist.analysis.plots import style
from hgdist.analysis.plots.driver import draw_laser, draw_pulse
from hgdist.analysis.plots.sheets import Sheet
from hgdist.physics import optics
from hgdist.physics.description.pulse_facts import pulse_facts
from hgdist.physics.problem import Problem
from hgdist.physics.timegrid import TimeGrid

# The pulse is drawn from at least so many samples, since a problem's first grid may be coarse.
MIN_STEPS = 4096


def _draw_target(first: Problem, last: Problem, ax: Axes) -> Axes:
    """Draw the target's band in eV, with the laser's lines, the ionisation energy and the cut-off."""
    unit = style.scale("frequency", "lab")
    pulse = first.first_pulse
    frequencies, spectrum = optics.fine_spectrum(first.grid, first.grid.to_signal(pulse.amplitudes))
    power = optics.power(spectrum)
    power /= power.max() or 1
    ends = [frequencies[style.occupied(power, 1e-3)][-1]]
    ax.plot(frequencies / unit.size, power, color=style.FIELD, linewidth=1, label="laser")
    if (band := last.target.band_on(last.grid)) is not None:
        ends.append(last.frequencies[band >= 0.1 * band.max()][-1])
        style.shade_target(ax, last, np.linspace(0, min(2 * ends[-1], last.frequencies[-1]), 2000), unit)
    if facts := pulse_facts(first, pulse):
        for frequency, dashes, label in ((facts.binding, "--", "ionisation energy"), (facts.cut_off, ":", "cut-off")):
            if math.isfinite(frequency):
                ax.axvline(frequency / unit.size, color="0.15", linestyle=dashes, linewidth=1, label=label)
                ends.append(frequency)
        style.order_axis(ax, facts.frequency)
    ax.set(xlabel=unit.label, ylabel="intensity (relative)", xlim=(0, 1.15 * max(ends) / unit.size), ylim=(0, 1.05))
    style.legend(ax)
    return style.axes(ax)


def preview(first: Problem, last: Problem) -> Sheet:
    """Return the figure of the `first` stage's starting pulse and its spectrum, with the target of the `last` stage."""
    grid = TimeGrid(first.duration, max(first.grid.steps, MIN_STEPS))
    field = grid.to_signal(grid.resized(first.first_pulse.amplitudes))
    panels: list[Callable[[Axes], Axes]] = [
        lambda ax: draw_pulse(style.axes(ax), grid, field),
        lambda ax: draw_laser(style.axes(ax), grid, field),
        partial(_draw_target, first, last),
    ]
    return Sheet("check", "The pulse, its spectrum and the target's band.", panels)
