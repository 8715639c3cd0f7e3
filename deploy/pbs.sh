#!/bin/bash
# A campaign under PBS. It stops before the wall time, and submits itself again until it is done.
#
#     qsub -v CAMPAIGN=campaign.toml,RESULTS=results/campaign,SCRIPT=deploy/pbs.sh deploy/pbs.sh
#
# The resources, the queue and the account that qsub is given with -l, -q and -A are passed on to each further job.
#
#PBS -N hgdist
#PBS -l select=2:ncpus=32:mpiprocs=32
#PBS -l walltime=04:00:00
#PBS -j oe

# module load openmpi
# source ~/hgdist-env/bin/activate

cd "$PBS_O_WORKDIR" || exit 2

# This job's attributes, one "name = value" in each line. qstat continues a long value after a tab.
attributes=$(qstat -f "$PBS_JOBID" | awk '
    /^\t/ { line = line substr($0, 2); next }
    { print line; line = $0; sub(/^ +/, "", line) }
    END { print line }')
attribute() { sed -n "s/^$1 = //p" <<<"$attributes"; }

# PBS sends no warning, so hgdist stops five minutes before the wall time, or a tenth before a short one.
walltime=$(attribute Resource_List.walltime)
IFS=: read -r hours minutes seconds <<<"${walltime:-04:00:00}"
walltime=$((3600 * 10#$hours + 60 * 10#$minutes + 10#$seconds))
time_limit=$((walltime < 3000 ? walltime - walltime / 10 : walltime - 300))

mpiexec hgdist run "${CAMPAIGN:?}" --output "${RESULTS:?}" --time-limit "$time_limit"
status=$?

if [ "$status" -eq 3 ] && [ "${ROUND:-0}" -lt 20 ]; then
    options=()
    select=$(attribute Resource_List.select)
    while read -r resource _ value; do
        # PBS adds totals over the nodes to the list, and refuses them beside the request that they follow from.
        case $resource in
        nodect | neednodes) continue ;;
        ncpus | mpiprocs | ompthreads | mem | vmem | ngpus | nodes) [ -n "$select" ] && continue ;;
        esac
        [[ :${select//+/:} == *":$resource="* ]] || options+=(-l "$resource=$value")
    done < <(sed -n 's/^Resource_List\.//p' <<<"$attributes")
    # A routing queue hands a job on, so the queue that it was submitted to is not always the one that it runs in.
    queue=${PBS_O_QUEUE:-$(attribute queue)}
    account=$(attribute Account_Name)
    [ -n "$queue" ] && options+=(-q "$queue")
    [ -n "$account" ] && options+=(-A "$account")
    [ -n "$attributes" ] || echo "warning: qstat does not describe this job, so the next has this file's resources." >&2
    export CAMPAIGN RESULTS SCRIPT ROUND=$((${ROUND:-0} + 1))
    qsub "${options[@]}" -v CAMPAIGN,RESULTS,SCRIPT,ROUND "${SCRIPT:?}"
fi
exit "$status"
