"""This module finds the MPI job that this process belongs to, if any. Rank 0 manages, and the others obey it."""

import os
import time
from typing import Any

from hgdist.cluster.open_files import raise_limit
from hgdist.errors import InputError

# The innermost launcher's variables come first: a shell that srun started passes Slurm's on to an mpirun inside it.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PMI_SIZE")
_RANK_VARIABLES = (
    "OMPI_COMM_WORLD_RANK",
    "MV2_COMM_WORLD_RANK",
    "PMI_ID",
    "PMI_RANK",
    "PMIX_RANK",
    "PALS_RANKID",
    "ALPS_APP_PE",
)
_MPIRUN_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "PMI_ID")


def int_from_environment(*variables: str) -> int | None:
    """Return the value of the first of these environment variables that holds a whole number, or None."""
    for name in variables:
        if os.environ.get(name, "").isdecimal():
            return int(os.environ[name])
    return None


def in_interactive_step() -> bool:
    """Return whether this process runs under `srun --pty`.

    There only task 0 lives, though the step keeps its count of tasks. An srun inside that shell hands SLURM_PTY_PORT
    on, but gives its tasks no terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def _started_by_srun() -> bool:
    return "SLURM_STEP_NUM_TASKS" in os.environ and int_from_environment(*_MPIRUN_VARIABLES) is None


def _launched_size() -> int | None:
    """Return how many ranks a launcher has started: 0 if it does not say, and None if there is no launcher."""
    if _started_by_srun():
        size = int_from_environment("SLURM_STEP_NUM_TASKS")
        return size if size and size > 1 and not in_interactive_step() else None
    if "PMI_ID" in os.environ and "OMPI_COMM_WORLD_SIZE" not in os.environ:
        return 0
    if size := int_from_environment(*_SIZE_VARIABLES):
        return size
    return None if int_from_environment(*_RANK_VARIABLES) is None else 0


def launched_rank() -> int:
    """Return this process's rank according to the launcher's environment variables, without loading MPI."""
    if _launched_size() is None:
        return 0
    return int_from_environment(*_RANK_VARIABLES, "SLURM_PROCID") or 0


class World:
    """A `World` carries messages between rank 0 and the other ranks."""

    def __init__(self, communicator: Any) -> None:
        self._communicator = communicator
        self.rank: int = communicator.Get_rank()
        self.size: int = communicator.Get_size()
        self.manager_succeeded = False  # known on the other ranks once rank 0 has ended the job

    def send(self, message: Any, to: int) -> None:
        self._communicator.send(message, dest=to)

    def receive(self, source: int, timeout: float | None = None) -> Any:
        """Return the next message from the rank `source`, or raise a `TimeoutError` after `timeout` seconds.

        This polls and sleeps, because MPI's own waiting would keep a core busy.
        """
        started = time.monotonic()
        while not self._communicator.iprobe(source=source):
            waited = time.monotonic() - started
            if timeout is not None and waited > timeout:
                raise TimeoutError(f"rank {source} has not answered in {timeout:.0f} s")
            time.sleep(min(0.05, 0.001 + waited / 10))
        return self._communicator.recv(source=source)

    def next_command(self) -> tuple[Any, ...]:
        """Wait for the next command from rank 0, and return its name followed by its arguments."""
        message = self.receive(0)
        self.manager_succeeded = message == ("end", True)
        return message

    def broadcast(self, *message: Any) -> None:
        """Send a command from rank 0 to every other rank."""
        for rank in range(1, self.size):
            self.send(message, rank)

    def abort(self, status: int) -> None:
        """End every rank of the job with this exit status."""
        self._communicator.Abort(status)


def join_world() -> World | None:
    """Return the MPI job's `World`, or None unless mpirun or srun started this process. Only then is MPI loaded."""
    expected = _launched_size()
    if expected is None:
        return None
    # In a Slurm step without MPI, task 0 may be the only live task. If there are others, they report the error.
    may_be_alone = _started_by_srun() and int_from_environment(*_RANK_VARIABLES) is None and not launched_rank()
    raise_limit()  # MPI itself opens sockets, and so does each rank's worker.
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        if may_be_alone:
            return None
        cause = "; ".join(str(error).splitlines()[:2])
        raise InputError(
            f"An MPI launcher started this process, but mpi4py finds no MPI library ({cause}). "
            "Load your site's MPI module, or install one with `pip install mpich` and use its mpirun. On one "
            "machine, `hgdist run` needs no mpirun."
        ) from None
    size = MPI.COMM_WORLD.Get_size()
    if size == 1 and may_be_alone:
        return None
    if size != expected and (expected or launched_rank() >= size):
        library = " ".join(MPI.Get_library_version().split()[:3]).strip("\0,")
        raise InputError(
            f"The launcher started {expected or 'several'} ranks, but mpi4py's MPI ({library}) sees {size}: the two "
            "belong to different MPIs. Use the mpirun of that MPI, or set MPI4PY_LIBMPI to the launcher's libmpi; "
            "with srun, choose --mpi=pmi2 or --mpi=pmix."
        )
    # A communicator of its own keeps these messages apart from any of the calling program's.
    return World(MPI.COMM_WORLD.Dup())
