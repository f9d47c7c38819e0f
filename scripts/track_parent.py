from pathlib import Path

from mortbench.campaign.job import run_job
from mortbench.campaign.results import Results
from mortbench.campaign.tracking import track_parent

run_job(snakemake, lambda: track_parent(Results(Path())), lock="mlflow")
