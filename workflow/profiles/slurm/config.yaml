# Use it with `--workflow-profile slurm`. See docs/cluster.md.
# It has no default-resources, which would erase the account and partition of a site's profile.
executor: slurm
jobs: 100
# The most that one submission may ask for.
cores: 8
resources:
  mem_mb: 32000
# For the tiny jobs that stay on this machine.
local-cores: 2
# Each retry doubles a job's memory and time.
retries: 2
latency-wait: 60
group-components:
  short_fits: 10
# A script keeps spaces and quotes in paths whole.
slurm-pass-command-as-script: true
slurm-init-seconds-before-status-checks: 10

# As in the default profile, which this one replaces.
force-use-threads: true
rerun-incomplete: true
rerun-triggers: [mtime, params, input, code]
scheduler: greedy
