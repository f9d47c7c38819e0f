rule fit_population:
    """One job for each population, because a job costs more to start than most fits take."""
    input:
        ancient(rules.clean.output),
    output:
        pattern("fit_population"),
    log:
        "logs/fit_population/{item}.{key}.log",
    priority: in_order
    resources:
        mem_mb=1000,
        runtime=30,
    conda:
        ENVIRONMENT
    script:
        "../scripts/fit_population.py"


rule fit_group:
    """One job for each model of several populations. These are the longest jobs, so they start first."""
    input:
        ancient(rules.clean.output),
    output:
        pattern("fit_group"),
    log:
        "logs/fit_group/{item}.{key}.log",
    priority: 3
    resources:
        mem_mb=group_memory,
        runtime=120,
    conda:
        ENVIRONMENT
    script:
        "../scripts/fit_group.py"


rule fit:
    input:
        fits,
