# Applied to every run that names no other workflow profile.

# A rule only starts a job's process, so it needs no second Snakemake to run in.
force-use-threads: true
rerun-incomplete: true
# Stated, because a site's profile with `mtime` alone would keep results of old settings.
rerun-triggers: [mtime, params, input, code]
scheduler: greedy
