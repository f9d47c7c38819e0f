rule track_runs:
    """The tracking jobs run in turn on the submitting machine, so that MLflow has one writer."""
    input:
        batch_to_track,
    output:
        pattern("track_runs"),
    log:
        "logs/track_runs/{item}.{key}.log",
    localrule: True
    priority: 4
    resources:
        mem_mb=2000,
        runtime=60,
    conda:
        ENVIRONMENT
    script:
        "../scripts/track_runs.py"


rule track_parent:
    input:
        tracked,
        finished("render"),
    output:
        pattern("track_parent"),
    log:
        "logs/track_parent/{item}.{key}.log",
    localrule: True
    resources:
        mem_mb=1000,
        runtime=15,
    conda:
        ENVIRONMENT
    script:
        "../scripts/track_parent.py"


rule track:
    input:
        finished("track_parent"),
