# Copy this folder to add your site's settings, such as `default-resources: {slurm_account: ..., slurm_partition: ...}`.
executor: slurm
jobs: 100
latency-wait: 60
# These two work on clusters with and without accounting.
slurm-status-command: squeue
slurm-no-account: true
slurm-init-seconds-before-status-checks: 2
