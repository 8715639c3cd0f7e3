#!/bin/bash
# A campaign under plain mpirun, with no batch system. After a kill or a crash, run the same line again.
#
#     deploy/mpirun.sh RANKS CAMPAIGN.toml RESULTS [options of hgdist run]
#
# For several hosts, give mpirun their list: MPIRUN_OPTIONS="--hostfile hosts" (MPICH: "-f hosts").

ranks=${1:?give the number of ranks}
campaign=${2:?give the campaign file}
results=${3:?give the results folder}
shift 3

read -r -a options <<<"${MPIRUN_OPTIONS:-}"
exec mpirun "${options[@]}" -n "$ranks" hgdist run "$campaign" --output "$results" "$@"
