from mortbench.reruns.stage import compare_with_paper

from mortbench.campaign.job import run_job
from mortbench.campaign.plan import Plan

run_job(snakemake, lambda: compare_with_paper(Plan.load()))
