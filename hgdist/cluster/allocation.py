"""This module finds what the batch system has granted, in order to warn when some of it lies idle."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from hgdist.cluster.launcher import in_interactive_step, int_from_environment


def granted_nodes() -> int:
    """Return the number of nodes that Slurm, PBS or LSF has granted, or 1 outside a batch job."""
    if nodes := int_from_environment("SLURM_JOB_NUM_NODES", "SLURM_NNODES"):
        return nodes
    with suppress(KeyError, OSError, ValueError):
        return len(set(Path(os.environ["PBS_NODEFILE"]).read_text().split())) or 1
    return len(set(os.environ.get("LSB_MCPU_HOSTS", "").split()[::2])) or 1


def idle_node_warnings(used: int, remedy: str) -> Iterator[str]:
    """Yield a warning that ends with `remedy`, if the job has more nodes than are `used`."""
    if (granted := granted_nodes()) > used:
        yield f"the job has {granted} nodes, and hgdist runs on {used}: the others are idle. {remedy}"


def unused_by_one_process() -> Iterator[str]:
    """Yield warnings about the batch job, for a launch that does not run under MPI."""
    yield from idle_node_warnings(1, "Start it with srun or mpirun.")
    if (tasks := int_from_environment("SLURM_STEP_NUM_TASKS") or 1) > 1 and not in_interactive_step():
        yield (
            f"Slurm's step has {tasks} tasks, and no MPI joins them, so this one works alone. Unless it is an "
            "interactive shell, give srun --mpi=pmi2 or --mpi=pmix."
        )
    in_step = "SLURM_STEP_ID" in os.environ or "SLURM_STEP_NUM_TASKS" in os.environ
    if "SLURM_JOB_ID" in os.environ and not in_step and not os.isatty(0):
        yield (
            "sbatch --signal reaches only what srun starts, so hgdist may not be warned of the job's end. Start it "
            "with srun, or give it --time-limit."
        )
