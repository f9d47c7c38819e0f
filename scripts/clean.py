from mortbench.campaign.cleaning import clean
from mortbench.campaign.config import Campaign
from mortbench.campaign.job import run_job

run_job(snakemake, lambda: clean(Campaign(**snakemake.params.campaign)), quiet=False)
