from mortbench.campaign.cleaning import download
from mortbench.campaign.config import Campaign
from mortbench.campaign.job import run_job

run_job(snakemake, lambda: download(Campaign(**snakemake.params.campaign)), quiet=False)
