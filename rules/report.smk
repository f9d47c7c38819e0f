rule render:
    input:
        finished("rank", *["compare_with_paper"] * bool(campaign.rerun)),
    output:
        pattern("render"),
    log:
        "logs/render/{item}.{key}.log",
    resources:
        mem_mb=group_memory,
        runtime=30,
    conda:
        ENVIRONMENT
    script:
        "../scripts/render.py"


rule compare_with_paper:
    """Only in campaigns that rerun a paper."""
    input:
        finished("rank"),
    output:
        pattern("compare_with_paper"),
    log:
        "logs/compare_with_paper/{item}.{key}.log",
    resources:
        mem_mb=2000,
        runtime=30,
    conda:
        ENVIRONMENT
    script:
        "../scripts/compare_with_paper.py"


rule project:
    """Only in campaigns with a forecast section."""
    input:
        finished("rank"),
    output:
        pattern("project"),
    log:
        "logs/project/{item}.{key}.log",
    resources:
        mem_mb=group_memory,
        runtime=120,
    conda:
        ENVIRONMENT
    script:
        "../scripts/project.py"


rule report:
    input:
        finished("render"),


rule forecast:
    input:
        finished("project"),
