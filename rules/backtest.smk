rule score:
    input:
        fits_of_population,
    output:
        pattern("score"),
    log:
        "logs/score/{item}.{key}.log",
    priority: 3
    resources:
        mem_mb=1000,
        runtime=15,
    conda:
        ENVIRONMENT
    script:
        "../scripts/score.py"


rule backtest:
    input:
        backtests,
