# For the one-node Slurm of slurm-sandbox.sh.
scheduler: slurm
cores: 1
memory: 1GB
walltime: 00:30:00
jobs: 2
interface: lo
