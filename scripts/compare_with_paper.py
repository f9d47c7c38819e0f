from mortbench.campaign.job import run_job
from mortbench.campaign.plan import Plan
from mortbench.reruns.stage import compare_with_paper

run_job(snakemake, lambda: compare_with_paper(Plan.load()))
