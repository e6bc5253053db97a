#!/bin/bash
# A study that outlasts a job's walltime: the job puts itself back in the queue until the study is finished.
# Usage, with tmsk on the PATH: sbatch requeue.sbatch study.toml [flags of tmsk run]
#SBATCH --job-name=tmsk
#SBATCH --cpus-per-task=2
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# Keep --max-time a few minutes below the walltime.
tmsk run --max-time "${MAX_TIME:-3:55:00}" "$@"
code=$?

# 3 is "unfinished". The count ends a study that makes no headway, such as one that waits for `tmsk tell`.
if [ $code -eq 3 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt "${MOST_RESTARTS:-50}" ]; then
    exec scontrol requeue "$SLURM_JOB_ID"
fi
exit $code
