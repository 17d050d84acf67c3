#!/usr/bin/env bash
# Runs the driver as a job, so that nothing stays on the login node. The arguments are those of `gcomp run`:
#
#   sbatch driver.sbatch study.yaml --cluster slurm.yaml
#
# Submit it from a shell in which `gcomp` works. Two minutes before its walltime, the job saves, cancels its
# workers and goes back into the queue. It does the same if it is preempted. The run then resumes, so do not
# pass --overwrite or --redo, which would discard results each time.
#SBATCH --job-name=gcomp-driver
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120

gcomp run "$@" &
driver=$!
trap 'kill -TERM $driver; wait $driver || scontrol requeue "$SLURM_JOB_ID"; exit' USR1
trap 'kill -TERM $driver; wait $driver; exit' TERM
wait $driver
