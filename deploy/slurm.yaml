# gcomp run study.yaml --cluster slurm.yaml      (add --dry-run to see the job script)
scheduler: slurm
cores: 4                    # in each job; each core gets one single-threaded worker
memory: 8GB                 # for the whole job
walltime: 12:00:00          # workers retire a little earlier, and are replaced
jobs: 2                     # or a range that follows the work left: {min: 1, max: 20}

# queue: normal             # the partition
# account: my-project
# interface: ib0            # the network between the driver and the nodes
# scheduler_interface: eth0 # the driver's own, if it has another name there
# setup:                    # shell lines, run before the workers start
#   - module load python/3.12
# directives:               # further #SBATCH lines
#   - --qos=long
# python: /path/to/venv/bin/python    # default: the driver's
# rscript: /path/to/bin/Rscript       # for studies in R; default: that on the path
# dashboard: true           # Dask's, on loopback; needs bokeh
