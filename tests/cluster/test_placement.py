"""Where a campaign runs makes no difference to it, and nobody else gets in."""

import json
import os
import subprocess
import sys
import time

import psutil
import pytest
from distributed import Client, LocalCluster
from distributed.security import Security
from support import (
    LONGER,
    MPIRUN,
    SCANNED,
    SMALL,
    background,
    command,
    fingerprint,
    load,
    needs_mpi,
    run,
    wait_for,
    write,
)

import hgdist
from hgdist.cluster import dask_executor
from hgdist.engine import idle_workers
from hgdist.store.folder import Folder


@pytest.mark.parametrize(
    ("launcher", "options"),
    [
        ((), ("--workers", 1)),
        ((), ("--workers", 2)),
        pytest.param((MPIRUN, "-n", "1"), (), marks=needs_mpi),
        pytest.param((MPIRUN, "-n", "3"), (), marks=needs_mpi),
    ],
    ids=["one", "two", "mpi-1", "mpi-3"],
)
def test_the_same_results_everywhere(launcher, options, tmp_path, unbroken):
    with background("run", write(tmp_path, LONGER), "-o", tmp_path / "out", *options, launcher=launcher) as job:
        assert job.finish(0).count("8 of 8 runs finished") == 1
    assert fingerprint(tmp_path / "out") == unbroken


@pytest.mark.parametrize("launcher", [(), pytest.param((MPIRUN, "-n", "2"), marks=needs_mpi)], ids=["local", "mpi"])
def test_the_cluster_is_private(launcher, tmp_path):
    path = write(tmp_path, LONGER.replace("count = 8", "count = 500"))
    with background("run", path, "-o", tmp_path / "out", "--workers", 2, launcher=launcher) as job:
        wait_for(Folder(tmp_path / "out").record_ids)
        # The ranks of an MPI job also hold MPI's own sockets, which are not hgdist's to bind.
        watched = job.workers() if launcher else job.processes()
        listening = [
            link.laddr for process in watched for link in process.net_connections() if link.status == psutil.CONN_LISTEN
        ]
        assert {address.ip for address in listening} == {"127.0.0.1"}
        own = {address.port for address in listening} if launcher else set()
        ports = {
            link.raddr.port for link in job.workers()[0].net_connections() if link.raddr and link.laddr.port not in own
        }
        assert ports
        for port in ports:
            for protocol, security in (("tcp", None), ("tls", Security.temporary())):
                with pytest.raises((OSError, TimeoutError)):
                    Client(f"{protocol}://127.0.0.1:{port}", security=security, timeout=1)
        assert job.process.poll() is None


@pytest.fixture
def cluster():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as made:
        yield made


def test_an_existing_cluster(cluster, tmp_path):
    run(tmp_path, SCANNED)
    with Client(cluster) as client:
        # Dask cannot write the file once its workers have reported on tasks.
        client.write_scheduler_file(str(tmp_path / "scheduler.json"))
        hgdist.run(load(tmp_path, SCANNED), tmp_path / "client", client)
    for name, scheduler in (("address", cluster.scheduler_address), ("file", tmp_path / "scheduler.json")):
        command("run", tmp_path / "campaign.toml", "-o", tmp_path / name, "--scheduler", scheduler)
    assert all(fingerprint(tmp_path / name) == fingerprint(tmp_path / "out") for name in ("client", "address", "file"))


def test_unfit_workers_are_named_before_anything_runs(cluster, tmp_path, monkeypatch):
    with Client(cluster) as client:
        with monkeypatch.context() as patch, pytest.raises(hgdist.InputError, match="Install hgdist 0.0 there"):
            patch.setattr(dask_executor, "__version__", "0.0")
            hgdist.run(load(tmp_path, SMALL), tmp_path / "out", client)
        executor = dask_executor.DaskExecutor(client, tmp_path / "not" / "here", print, may_grow=True)
        executor.submit("key", abs, -1)
        assert "file system that all workers share" in executor.collect(60)[0][1].reason
    assert not Folder(tmp_path / "out").record_ids()


@pytest.mark.parametrize("starts", [1, 2, 5])
def test_trials_are_shipped_without_deadlock_or_effect(starts, cluster, tmp_path, monkeypatch):
    settings = {"optimizer__trials": 3, "starts__count": starts}
    run(tmp_path, SMALL, **settings)
    with Client(cluster) as client:

        def shipped():
            return "evaluate_share" in cluster.scheduler.task_prefixes

        monkeypatch.setattr(idle_workers, "WORTH_A_TASK", 1e9)
        hgdist.run(load(tmp_path, SMALL, **settings), tmp_path / "cheap", client)
        assert not shipped()
        monkeypatch.setattr(idle_workers, "WORTH_A_TASK", 0.0)
        hgdist.run(load(tmp_path, SMALL, **settings), tmp_path / "shared", client)
        assert shipped() or starts > 1
    assert fingerprint(tmp_path / "shared") == fingerprint(tmp_path / "cheap") == fingerprint(tmp_path / "out")


def test_a_chunk_arrives_however_often_the_wait_for_it_times_out(cluster, monkeypatch):
    """A timeout in the middle of a fetch would leave Dask's client unable to fetch, and the run without helpers."""
    monkeypatch.setattr(idle_workers, "TICK_SECONDS", 1e-3)
    deadline = time.monotonic() + 30
    with Client(cluster) as client:
        for count in range(1, 20):
            assert idle_workers._awaited(client.submit(list, range(count)), deadline) == list(range(count))


def test_a_chunk_that_is_late_or_fails_is_left_to_the_run(cluster):
    with Client(cluster) as client:
        unplaced = client.submit(list, "ab", workers=["nobody"])
        assert idle_workers._awaited(unplaced, time.monotonic()) is None
        assert unplaced.cancelled()
        assert idle_workers._awaited(client.submit(int, "no number"), time.monotonic() + 30) is None


@pytest.mark.parametrize("launcher", [(), pytest.param((MPIRUN, "-n", "2"), marks=needs_mpi)], ids=["local", "mpi"])
def test_a_script_needs_no_main_guard(launcher, tmp_path):
    write(tmp_path, SMALL)
    script = write(
        tmp_path, "import hgdist\nprint(len(hgdist.run('campaign.toml', 'out', quiet=True)), end='')", "script.py"
    )
    done = subprocess.run(
        [*launcher, sys.executable, script], cwd=tmp_path, capture_output=True, text=True, timeout=200
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "11" if launcher else "1", "")


def test_no_mpi_library_is_needed_locally_and_named_under_a_launcher(tmp_path):
    path, without = write(tmp_path, SMALL), os.environ | {"MPI4PY_LIBMPI": str(tmp_path / "none.so")}
    command("run", path, "-o", tmp_path / "out", env=without)
    done = command("run", path, "-o", tmp_path / "out", env=without | {"PMI_SIZE": "2", "PMI_RANK": "0"}, status=2)
    assert "finds no MPI library" in done.stderr


@needs_mpi
def test_a_launcher_from_another_mpi_is_named(tmp_path):
    foreign = os.environ | {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}
    assert (
        "different MPIs" in command("run", write(tmp_path, SMALL), "-o", tmp_path / "out", env=foreign, status=2).stderr
    )


@needs_mpi
@pytest.mark.parametrize(
    ("options", "message"), [(("--set", "time.step=-1"), "time.step"), (("--interface", "nonesuch"), "no IPv4 network")]
)
def test_an_error_at_start_up_ends_the_whole_job(options, message, tmp_path):
    with background(
        "run", write(tmp_path, SMALL), "-o", tmp_path / "out", *options, launcher=(MPIRUN, "-n", "3")
    ) as job:
        assert job.finish(2).count(message) == 1


@needs_mpi
def test_an_error_on_another_rank_ends_the_whole_job(tmp_path):
    arguments = ["run", str(write(tmp_path, SMALL)), "-o", str(tmp_path / "out")]
    broken = "from hgdist.cluster import mpi; mpi.Nanny = None; from hgdist.cli import main; main()"
    with background(
        *arguments, ":", "-n", 1, sys.executable, "-c", broken, *arguments, launcher=(MPIRUN, "-n", "1")
    ) as job:
        assert "error: rank 1: TypeError" in job.finish(2)


def test_a_scheduler_that_is_not_there(tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "1s")
    (tmp_path / "empty.json").write_text(json.dumps({}))
    for scheduler, message in ((tmp_path / "empty.json", "not a Dask scheduler file"), ("nothing.json", "is no file")):
        assert (
            message
            in command("run", write(tmp_path, SMALL), "-o", tmp_path / "out", "--scheduler", scheduler, status=2).stderr
        )
