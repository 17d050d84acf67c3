# PBS Professional or OpenPBS. slurm.yaml shows the keys that every scheduler takes.
scheduler: pbs
cores: 4
memory: 8GB
walltime: 12:00:00
jobs: {min: 1, max: 10}
# queue: workq
# account: my-project
# resource_spec: nodes=1:ppn=4,mem=8gb    # for Torque; replaces select=1:ncpus=4:mem=...
# directives: [-m n]
