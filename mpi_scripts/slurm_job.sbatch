#!/usr/bin/env bash
# A solve that outlasts the time limit: it checkpoints, goes back in the queue and resumes.
# Set the sizes below, which `granular size` helps with. Then, with the environment active:
#     sbatch mpi_scripts/slurm_job.sbatch
# Further arguments go to `granular solve`, as in: ... slurm_job.sbatch --restrict unemployed=:0.2
#
#SBATCH --job-name=granular
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --cpus-per-task=1
#SBATCH --mem=0
#SBATCH --time=04:00:00
# The solve reads the time limit and stops by itself. This warning is in case it misjudges.
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# With your site's MPI, load the one that PETSc was built against, as in: module load openmpi

MODEL=${MODEL:-capital}
N_GROUPS=${N_GROUPS:-24}
name=$(basename "$MODEL")
# Every node must see this folder.
OUT=${OUT:-results/${name%%.*}-$N_GROUPS}
# After the warning, the seconds to wait for a checkpoint before requeueing from the last one.
GRACE=${GRACE:-240}

# The environment: $VENV, or else the active one, or else the project's own.
if [ -z "${VENV:-}" ] && active=$(command -v granular); then VENV=${active%/bin/granular}; fi
python=${VENV:-.venv}/bin/python

# As srun --kill-on-bad-exit: without it, the ranks would wait for a dead one until time is up.
export SLURM_KILL_BAD_EXIT=1
# srun does not inherit --cpus-per-task in every version of Slurm.
threads=${SLURM_CPUS_PER_TASK:-1}
export SRUN_CPUS_PER_TASK=$threads
# As srun --mpi: unless the site has chosen, srun would not connect the ranks to each other.
if [ -z "${SLURM_MPI_TYPE:-}" ] &&
    grep -Eq '^MpiDefault *= *(none|\(null\))' <<<"$(scontrol show config)"; then
    SLURM_MPI_TYPE=$("$python" -c 'import mpi4py
mpi4py.rc.initialize = False
from mpi4py import MPI
print("pmix" if MPI.get_vendor()[0] == "Open MPI" else "pmi2")')
    export SLURM_MPI_TYPE
fi

# MPICH names its shared memory after the step's number, and cannot start on what killed ranks
# have left under that name. So each restart skips the numbers used before.
for ((step = 0; step < ${SLURM_RESTART_COUNT:-0}; step++)); do srun true || true; done

srun "$python" -P -m granular solve "$MODEL" --set "n_groups=$N_GROUPS" \
    --backend petsc --threads "$threads" --out "$OUT" --resume "$@" &
job=$!

# srun passes the signal on to the ranks. Only a shell that is in `wait` can heed it.
warned_at=""
trap 'warned_at=$SECONDS; kill -USR1 "$job" 2>/dev/null || true' USR1
status=0
wait "$job" || status=$?
if [ -n "$warned_at" ]; then
    while kill -0 "$job" 2>/dev/null && [ $((SECONDS - warned_at)) -lt "$GRACE" ]; do sleep 1; done
    status=143
    kill -0 "$job" 2>/dev/null || { wait "$job" && status=0 || status=$?; }
    # Ranks that were still starting have died of the signal.
    if [ "$status" -gt 128 ]; then status=143; fi
fi

# 143 means that time ran out. Any other failure would only happen again.
if [ "$status" -eq 143 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt "${MAX_RESTARTS:-20}" ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
