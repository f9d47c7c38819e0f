from mortbench.campaign.fitting import fit_group
from mortbench.campaign.job import run_job
from mortbench.campaign.plan import Plan

run_job(snakemake, lambda: fit_group(Plan.load(), snakemake.wildcards.item))
