#!/usr/bin/env bash
# Usage: sbatch deploy/training/slurm.sh --out MODEL CORPUS..., on a file system that all nodes share.
#SBATCH --job-name=otolith-train
#SBATCH --array=0-7
#SBATCH --cpus-per-task=4
#SBATCH --mem=4G
#SBATCH --requeue
exec otolith train --shard "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT" --threads "$SLURM_CPUS_PER_TASK" "$@"
