#!/usr/bin/env bash
# A solve that outlasts the time limit: it checkpoints, goes back in the queue and resumes.
# Set the sizes below, and submit from the project's folder: sbatch mpi_scripts/slurm_job.sbatch
# Further arguments go to `granular solve`, as in: ... slurm_job.sbatch --restrict unemployed=:0.2
#
#SBATCH --job-name=granular
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --cpus-per-task=1
#SBATCH --mem=0
#SBATCH --time=04:00:00
# The warning must leave time for one iteration and a checkpoint.
#SBATCH --signal=TERM@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# Load the MPI that `install_petsc.sh --site-mpi` built against, as in: module load openmpi

VENV=${VENV:-.venv}
N_GROUPS=${N_GROUPS:-24}
# Every node must see this folder.
OUT=${OUT:-results/capital-$N_GROUPS}

# If each process reports that it is alone, srun needs --mpi=pmix or --mpi=pmi2.
status=0
srun "$VENV/bin/granular" solve capital --set "n_groups=$N_GROUPS" \
    --backend petsc --out "$OUT" --resume "$@" || status=$?

# 143 follows the warning. Any other failure would only happen again.
if [ "$status" -eq 143 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt "${MAX_RESTARTS:-20}" ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
