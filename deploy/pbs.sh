#!/bin/bash
# A campaign under PBS. It stops before the wall time, and submits itself again until it is done.
#
#     qsub -v CAMPAIGN=campaign.toml,RESULTS=results/campaign,SCRIPT=deploy/pbs.sh deploy/pbs.sh
#
#PBS -N hgdist
#PBS -l select=2:ncpus=32:mpiprocs=32
#PBS -l walltime=04:00:00
#PBS -j oe

# PBS sends no warning, so keep this a few minutes below the wall time.
time_limit=03:55:00

# module load openmpi
# source ~/hgdist-env/bin/activate

cd "$PBS_O_WORKDIR" || exit 2
mpiexec hgdist run "${CAMPAIGN:?}" --output "${RESULTS:?}" --time-limit "$time_limit"
status=$?

if [ "$status" -eq 3 ] && [ "${ROUND:-0}" -lt 20 ]; then
    export CAMPAIGN RESULTS SCRIPT ROUND=$((${ROUND:-0} + 1))
    qsub -v CAMPAIGN,RESULTS,SCRIPT,ROUND "${SCRIPT:?}"
fi
exit "$status"
