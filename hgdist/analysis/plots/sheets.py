"""This module chooses the figures that `hgdist plot` and the report show, and draws them without a display."""

import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hgdist.analysis import plots
from hgdist.analysis.decomposition import has_components
from hgdist.analysis.metric_display import is_same, target_metrics
from hgdist.analysis.plots.style import FIELD, PANEL
from hgdist.analysis.ranking import Ranking
from hgdist.analysis.results import Results
from hgdist.analysis.run_result import RunResult
from hgdist.analysis.unfinished import UNFINISHED
from hgdist.errors import InputError, shown, suggest
from hgdist.physics.systems.atom import Atom
from hgdist.physics.systems.grid import GridSystem
from hgdist.physics.systems.quantum import QuantumSystem
from hgdist.physics.terms.burst import BurstTarget


class Sheet(NamedTuple):
    """A `Sheet` describes one figure of up to three panels, which are drawn from top to bottom.

    `of_run` is False for a figure of the whole campaign. With `shared_axis`, the panels have one x axis in common.
    A figure that `is_optional` does not apply to these results, and is drawn only if it is asked for by name.
    """

    name: str
    caption: str
    panels: Sequence[Callable[[Axes], Axes]]
    of_run: bool = True
    shared_axis: bool = False
    title: str = ""
    is_optional: bool = False


def _scan_metrics(ranking: Ranking) -> list[str]:
    """Return up to three metrics to plot against a scanned value: the target's own, and then any that add to them."""
    names = target_metrics(ranking)
    if ranking.has("ionisation"):
        names.append("ionisation")
    if not any(is_same(ranking, "J", name) for name in names):
        names.append("J")
    return names[:3]


def _approximation_title(approximations: Iterable[str | None]) -> str:
    """Return a title that names the approximations of a figure's runs, or "" if they used none."""
    names = sorted(set(filter(None, approximations)))
    return f"Strong-field approximation ({', '.join(names)})" if names else ""


def _campaign_sheets(results: Results, units: str, fundamental: float | None) -> list[Sheet]:
    """Return the figures that compare runs, for whatever varies in this campaign."""
    table = results.table[results.table["status"] != "failed"]
    out = []
    if table["start"].nunique() > 1:
        out.append(Sheet("starts", "J across the starts.", [partial(plots.starts, results)]))
    if table["point"].nunique() > 1:
        panels = [
            partial(plots.scan, results, figure=metric, units=units) for metric in _scan_metrics(results._ranking)
        ]
        what = "The result" if results._ranking.is_simulation else "The best run"
        out.append(Sheet("scan", f"{what} at each scan point.", panels))
        out.append(Sheet("fields", "The best field at each scan point.", [partial(plots.fields, results, units=units)]))
        if table["emission"].notna().any():
            out.append(
                Sheet(
                    "map",
                    "The emitted spectrum across the scan.",
                    [partial(plots.spectrum_map, results, fundamental=fundamental, units=units)],
                )
            )
    if len(table) > 1:
        out.append(
            Sheet(
                "pareto", "What each run achieves, against its fluence.", [partial(plots.pareto, results, units=units)]
            )
        )
    if table["method"].nunique() > 1:
        out.append(
            Sheet("methods", "The methods, by the propagations that they spend.", [partial(plots.methods, results)])
        )
    title = _approximation_title(results._ranking.columns["approximation"])
    return [sheet._replace(of_run=False, title=title) for sheet in out]


def _run_sheets(run: RunResult, units: str, fundamental: float | None) -> list[Sheet]:
    """Return the figures of one run that apply to its system and its target."""

    def in_time(*functions: Callable[..., Axes]) -> list[Callable[[Axes], Axes]]:
        return [partial(function, run, units=units) for function in functions]

    def in_frequency(*functions: Callable[..., Axes]) -> list[Callable[[Axes], Axes]]:
        return [partial(function, run, units=units, fundamental=fundamental) for function in functions]

    emits = run._outline.target.band_on(run._grid) is not None
    has_states = run._has_problem and isinstance(run.problem.system, QuantumSystem)
    in_time_sheet = Sheet("time", "The field and the response.", in_time(plots.field, plots.response), shared_axis=True)
    if has_states:
        panels = in_time(plots.field, plots.response, plots.populations)
        in_time_sheet = in_time_sheet._replace(caption="The field, the response and the populations.", panels=panels)
    spectra = in_frequency(plots.field_spectrum, plots.response_spectrum)
    caption = "The cosine transforms of the field and of the emission, with the filters shaded."
    of_thesis = [in_time_sheet, Sheet("spectra", caption, spectra)]
    is_lab = units == "lab"
    out = [] if is_lab else of_thesis
    if emits or run._outline.is_atom:
        out.append(Sheet("harmonics", "The harmonic spectrum.", in_frequency(plots.harmonics)))
    if emits:
        out.append(Sheet("band", "The target's band on a linear scale.", in_frequency(plots.band)))
    if run._gas and "far_field" in run._gas:
        out.append(Sheet("far-field", "The far field, with the target's band dashed.", [partial(plots.far_field, run)]))
        out.append(Sheet("build-up", "The light in the target's band, along the gas.", [partial(plots.build_up, run)]))
        panels = [partial(plots.gas_intensity, run), partial(plots.gas_ionisation, run)]
        out.append(Sheet("cell", "The laser's intensity and the ionisation in the gas.", panels, shared_axis=True))
    # A field without a carrier has neither a wavelength nor an envelope.
    is_no_laser = not is_lab or run._record["result"].get("pulse_duration") is None
    out.append(Sheet("laser", "The laser's spectrum and phase.", [partial(plots.laser, run)], is_optional=is_no_laser))
    out.append(Sheet("pulse", "The pulse, with its envelope.", [partial(plots.pulse, run)], is_optional=is_no_laser))
    if emits:
        makes_bursts = run._outline.is_atom or isinstance(run._outline.target, BurstTarget)
        caption = "The light in the target's band, in time."
        out.append(Sheet("burst", caption, in_time(plots.burst), is_optional=not makes_bursts))
    out += of_thesis if is_lab else []
    out.append(Sheet("time-frequency", "When each frequency is emitted.", in_frequency(plots.time_frequency)))
    if run.response_y is not None:
        panels = [partial(plots.field_path, run), partial(plots.ellipticity, run, fundamental=fundamental)]
        out.append(
            Sheet("polarisation", "The field's path in the plane, and the ellipticity of each harmonic.", panels)
        )
    if run._stress:
        out.append(Sheet("stress", "The target term as the intensity drifts.", [partial(plots.stress, run)]))
    if run.status != "simulated":
        out.append(Sheet("convergence", "J after each iteration.", [partial(plots.convergence, run)]))
    if not has_states:
        return out
    if isinstance(run.problem.system, Atom):
        return [*out, Sheet("density", "The electron's density about the laser's axis z.", in_time(plots.density))]
    if isinstance(run.problem.system, GridSystem):
        out.append(Sheet("density", "The density on the grid.", in_time(plots.density)))
    if has_components(run.problem):
        out.append(
            Sheet("components", "The target term of each Hermitian component alone.", [partial(plots.components, run)])
        )
    levels: list[Callable[[Axes], Axes]] = [
        partial(plots.largest_amplitudes, run),
        partial(plots.couplings, run),
        *in_frequency(plots.bohr_frequencies),
    ]
    return [*out, Sheet("levels", "The levels that are reached, their couplings and their Bohr frequencies.", levels)]


def sheets(
    results: Results, run: RunResult, units: str, fundamental: float | None, only: Sequence[str] | None = None
) -> list[Sheet]:
    """Return the figures that apply to the campaign and to `run`, or those named in `only`, in that order."""
    if fundamental and fundamental > run.frequencies[-1]:
        raise InputError(
            f"--fundamental: {fundamental:g} in atomic units is above every frequency of this run. If it is a "
            'wavelength, write its unit: "800 nm".'
        )
    title = f"Unfinished: after {run._record['result']['iterations']} iterations" if run.status == UNFINISHED else ""
    if not (title or run.trusted):
        title = f"Not trusted: {run.doubts}"
    if run.doubts == "dead":
        title = "No pulse was found that pays for its cost, and this field is too weak to matter"
    title = "; ".join(filter(None, [title, _approximation_title([run.approximation])]))
    available = _campaign_sheets(results, units, fundamental)
    available += [sheet._replace(title=title) for sheet in _run_sheets(run, units, fundamental)]
    found = {sheet.name: sheet for sheet in available}
    for name in only or ():
        if name not in found:
            raise InputError(f"--only: these results have no figure {shown(name)}. {suggest(name, found)}")
    return [found[name] for name in only] if only else [sheet for sheet in available if not sheet.is_optional]


def render(sheet: Sheet, file_format: str, dpi: int) -> bytes:
    """Draw a figure, and return the content of its file in a matplotlib format such as "png" or "pdf"."""
    count = len(sheet.panels)
    buffer = io.BytesIO()
    # Journals ask for embedded TrueType fonts. A user's own setting of TeX would execute labels.
    with (
        matplotlib.rc_context({"pdf.fonttype": 42, "text.usetex": False, "axes.formatter.limits": (-3, 5)}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        # The margins take 1.2 inches. The rest of the height grows more slowly than the number of panels.
        width, panel_height = PANEL
        stretch = (1, 1.9, 2.3 if sheet.shared_axis else 2.9)[count - 1]
        figure = Figure(figsize=(width, 1.2 + (panel_height - 1.2) * stretch), layout="constrained")
        axes = figure.subplots(count, sharex=sheet.shared_axis, squeeze=False)[:, 0]
        for ax, panel in zip(axes, sheet.panels):
            panel(ax)
            if sheet.shared_axis:
                ax.label_outer()
        if sheet.title:
            figure.suptitle(sheet.title, color=FIELD, fontsize="medium")
        figure.align_ylabels()
        figure.savefig(buffer, format=file_format, dpi=dpi)
    return buffer.getvalue()
