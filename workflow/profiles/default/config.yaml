# Applied to every run that names no other workflow profile.

# A rule only starts a job's process, so it needs no second Snakemake to run in.
force-use-threads: true
rerun-incomplete: true
scheduler: greedy
