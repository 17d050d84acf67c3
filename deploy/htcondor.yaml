# HTCondor, on a pool that shares the output folder. slurm.yaml shows the keys that every scheduler takes.
scheduler: htcondor
cores: 1
memory: 2GB
walltime: 12:00:00          # becomes allowed_execute_duration
jobs: 8
disk: 1GB
# account: group_stats      # becomes accounting_group
# directives: ['+JobFlavour = "tomorrow"']
