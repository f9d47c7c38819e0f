from mortbench.campaign.fitting import fit_population
from mortbench.campaign.job import run_job
from mortbench.campaign.plan import Plan

run_job(snakemake, lambda: fit_population(Plan.load(), snakemake.wildcards.item))
