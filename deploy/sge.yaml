# Grid Engine. slurm.yaml shows the keys that every scheduler takes.
scheduler: sge
cores: 4
memory: 8GB                   # asked for as mem_free, for each slot
walltime: 12:00:00
jobs: 2
parallel_environment: smp     # one that keeps slots on one node; see qconf -spl
# queue: all.q
# account: my-project         # becomes -P
# resource_spec: h_vmem=2G    # replaces mem_free, if your site counts memory otherwise
