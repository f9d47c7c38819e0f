rule download:
    """Compute nodes often have no network, so this runs where the command was typed."""
    output:
        folder.receipt("download", "all", KEY),
    log:
        "logs/download.log",
    localrule: True
    params:
        campaign=settings,
    resources:
        mem_mb=1000,
        runtime=60,
    conda:
        ENVIRONMENT
    script:
        "../scripts/download.py"


checkpoint clean:
    """Reads the data and plans the other jobs."""
    input:
        rules.download.output,
    output:
        folder.receipt("clean", "all", KEY),
    log:
        "logs/clean.log",
    localrule: True
    params:
        campaign=settings,
    resources:
        mem_mb=2000,
        runtime=15,
    conda:
        ENVIRONMENT
    script:
        "../scripts/clean.py"
