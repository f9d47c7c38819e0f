from pathlib import Path

from mortbench.campaign.job import run_job
from mortbench.campaign.results import Results
from mortbench.campaign.tracking import track_runs

run_job(snakemake, lambda: track_runs(Results(Path())), lock="mlflow")
