"""This module starts a launch of a campaign, for both the command line and the Python interface."""

from contextlib import suppress
from functools import partial

from hgdist.campaign.advice import advise
from hgdist.campaign.plan import Plan
from hgdist.cluster.connect import Placement, connect
from hgdist.cluster.launcher import World
from hgdist.engine.manager import Ending, Manager, Options
from hgdist.engine.progress import Progress
from hgdist.engine.pulse_description import describe_pulse
from hgdist.engine.stopping import Stopper
from hgdist.monitor import Interrupted, monitored
from hgdist.store.folder import Folder


def launch(
    plan: Plan, folder: Folder, placement: Placement, world: World | None, options: Options, stopper: Stopper
) -> Ending:
    """Show the plan's pulse and warnings, compute its missing runs into `folder`, and return how the launch ended."""
    progress = Progress(options.quiet, shows_traceback=bool(plan.errors_of_runs))
    with suppress(Interrupted), monitored(stopper.monitor()):
        if not options.quiet:
            with suppress(*plan.errors_of_runs):
                progress.note("\n".join(describe_pulse(plan)))
        for warning in advise(plan):
            progress.note(f"warning: {warning}")
    cluster = partial(connect, placement, world, folder.locks, progress.note, lambda: stopper.requested)
    return Manager(plan, folder, options, stopper, progress, cluster).launch()
