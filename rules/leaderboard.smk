rule rank:
    input:
        backtests,
    output:
        pattern("rank"),
    log:
        "logs/rank/{item}.{key}.log",
    resources:
        mem_mb=group_memory,
        runtime=30,
    conda:
        ENVIRONMENT
    script:
        "../scripts/rank.py"


rule leaderboard:
    input:
        finished("rank"),
