"""download -> clean -> fit -> backtest -> leaderboard -> report, with tracking fed from the result files.

    snakemake --cores 2 --configfile config/cadena.yaml --config data=path/to/hmd

Each stage is also a target: download, clean, fit, backtest, leaderboard, report, forecast, track.
"""


include: "rules/common.smk"


workdir: campaign.out


include: "rules/data.smk"
include: "rules/fit.smk"
include: "rules/backtest.smk"
include: "rules/leaderboard.smk"
include: "rules/report.smk"
include: "rules/track.smk"


rule all:
    default_target: True
    input:
        everything,
