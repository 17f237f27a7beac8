#!/usr/bin/env bash
#SBATCH --job-name=isometry
#SBATCH --ntasks=2
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%A_%a.log

# Solve a case once for each value of one key. Task 0 takes the first value.
#   sbatch --array=0-2 array.sbatch CASE.toml KEY VALUE0 VALUE1 VALUE2
# Each task requeues as job.sbatch does, and writes CASE-JOB_TASK-results.
set -uo pipefail

fail() {
    echo "$*" >&2
    exit 2
}

if (($# < 3)) || [[ -z ${SLURM_ARRAY_TASK_ID:-} ]]; then
    fail "usage: sbatch --array=0-N array.sbatch CASE.toml KEY VALUE..."
fi
case_file=$1 key=$2 values=("${@:3}") task=$SLURM_ARRAY_TASK_ID
if ((task >= ${#values[@]})); then
    fail "Task $task has no value: use --array=0-$((${#values[@]} - 1))."
fi

# Slurm runs a copy of this file, so its neighbour cannot be found from $0.
for script in "${JOB_SCRIPT:-job.sbatch}" "${JOB_SCRIPT:-docker/job.sbatch}"; do
    if [[ -f $script ]]; then
        exec bash "$script" "$case_file" --set "$key=${values[task]}" \
            --output "${case_file%.toml}-${SLURM_ARRAY_JOB_ID}_$task-results"
    fi
done
fail "Cannot find job.sbatch from $PWD: set JOB_SCRIPT to its path."
