#!/bin/bash
# A campaign under Slurm. It saves itself before the time limit, and goes back into the queue until it is done.
#
#     sbatch deploy/slurm.sh CAMPAIGN.toml RESULTS [options of hgdist run]
#
#SBATCH --job-name=hgdist
#SBATCH --ntasks=64
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# Load the site's MPI and the environment that has hgdist, unless the submitting shell has them:
# module load openmpi
# source ~/hgdist-env/bin/activate

campaign=${1:?give the campaign file}
results=${2:?give the results folder}
shift 2

# Rank 0 writes its own exit status here, where all nodes can see it.
status_file=$PWD/.hgdist-status-${SLURM_JOB_ID:-$$}
rm -f "$status_file"

# Set SLURM_MPI_TYPE (pmix or pmi2) if the site's default does not suit your MPI.
srun --kill-on-bad-exit hgdist run "$campaign" --output "$results" --status-file "$status_file" "$@"
status=$?

# 3 means stopped early. srun may hide that: it gives over 128 if a rank was killed, as one is that is still leaving when
# rank 0 ends, and 1 once any process has been killed for memory. Then rank 0's own status counts, if it got that far.
if { [ "$status" -gt 128 ] || [ "$status" -eq 1 ]; } && [ -s "$status_file" ]; then
    status=$(cat "$status_file")
fi
rm -f "$status_file"

# The bound keeps a job that cannot advance, on a full disk say, from circling for ever.
if [ "$status" -eq 3 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt "${HGDIST_REQUEUES:-20}" ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
