# Workers in Grid Engine jobs, submitted with qsub.
kind: sge
workers: 4              # processes of one thread each, over all jobs
min_workers: null       # if set, the size follows the work, between this and `workers`
cores: 1                # workers in one job
memory: auto            # of one job, such as 16GiB; auto: 2GiB for each core; none: ask for none
walltime: "01:00:00"    # of one job; its workers retire in time and are replaced
queue: null
account: null
resources: null         # replaces mem_free=...
parallel_environment: smp  # for jobs of several cores
prologue: []            # shell lines to run first, such as "module load python"
directives: []          # further #$ lines, without that prefix
python: null            # the interpreter on the compute nodes; null: the same path as here
interface: null         # the network to use, here and on the compute nodes, such as ib0
host: null              # this machine's address as the compute nodes see it
log_directory: null     # for the jobs' output; null: the working folder
key_directory: null     # a shared folder for the TLS key; null: the key travels in the job script
dashboard: 8787         # a port on 127.0.0.1 for Dask's dashboard; null: none
wait: 1h                # give up after this long without any worker
