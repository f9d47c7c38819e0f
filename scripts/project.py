from mortbench.campaign.job import run_job
from mortbench.campaign.plan import Plan
from mortbench.campaign.projection import project_campaign

run_job(snakemake, lambda: project_campaign(Plan.load()), quiet=False)
