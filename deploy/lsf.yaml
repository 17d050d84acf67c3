# IBM Spectrum LSF. slurm.yaml shows the keys that every scheduler takes.
scheduler: lsf
cores: 4
memory: 8GB                 # becomes the limit -M, and is reserved by rusage for the whole host
walltime: 12:00:00          # becomes -W 12:00
jobs: 2
# queue: normal
# account: my-project       # becomes -P
# directives: ['-R "rusage[mem=2000MB]"']    # replaces that, if your site reserves for each task
