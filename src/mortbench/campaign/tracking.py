"""Tracking in MLflow, fed from finished result files.

Each run carries its task as a key and its content as a fingerprint. Logging again therefore leaves finished runs alone,
completes those that were interrupted, and retires those that are out of date.
"""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from mortbench.campaign.config import Entry
from mortbench.campaign.results import Results
from mortbench.errors import MortbenchError
from mortbench.evaluation.leaderboard import RANGE, against_baseline, summarise, task_table
from mortbench.files import atomic, digest, write_json

STORE = "mlflow.db"
QUIET = {"MLFLOW_DISABLE_TELEMETRY": "true", "DO_NOT_TRACK": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
"""With these settings MLflow contacts no host but the tracking server."""
_RUN = ["population", "sex", *RANGE, "model"]
_PARENT, _CAMPAIGN, _KEY, _FINGERPRINT = (
    "mlflow.parentRunId",
    "mortbench.campaign",
    "mortbench.key",
    "mortbench.content",
)
# MLflow's time goes with the number of values. The parent run holds scores.csv, which has all of them.
_BY_ORIGIN = {
    "forecast": ("mae_log_m", "mse_q", "mape_q", "mape_q_forecast", "coverage95", "crps"),
    "fit": ("mae_log_m",),
}
_OPEN = ("RUNNING", "SCHEDULED")


class TrackingError(MortbenchError):
    """MLflow could not be written to. The results themselves are safe."""


def track_runs(results: Results) -> list[Path]:
    """Log a run for each model, population, sex and age range. Origins are steps."""
    with _client(results) as client:
        from mlflow.entities import Metric, Param

        parent = _parent(client, results)
        experiment, parent_id = parent.info.experiment_id, parent.info.run_id
        known: dict[tuple[str, str], list[Any]] = {}
        for run in _search(client, experiment, f"tags.`{_PARENT}` = '{parent_id}'"):
            known.setdefault((run.data.tags.get(_KEY), run.data.tags.get(_FINGERPRINT)), []).append(run.info)

        for name, params, metrics, problems, status in _runs(results):
            identity = (digest(name), digest([params, metrics, problems, status]))
            if known.get(identity):
                info = known[identity].pop()
            else:
                tags = {_PARENT: parent_id, _KEY: identity[0], _FINGERPRINT: identity[1]}
                tags |= {"mlflow.note.content": problems[:4000]} if problems else {}
                info = client.create_run(experiment, tags=tags, run_name=name[:250]).info
            if info.status in _OPEN:
                # With the run's own start as their time, metrics that are logged twice are stored once.
                entities = [Metric(key, value, info.start_time, step) for key, step, value in metrics]
                client.log_batch(info.run_id, entities, [Param(key, value[:6000]) for key, value in params.items()])
                client.set_terminated(info.run_id, status)
        for info in (info for infos in known.values() for info in infos):
            if info.status in _OPEN:
                client.set_terminated(info.run_id, "KILLED")
            client.delete_run(info.run_id)
    return _store(results)


def track_parent(results: Results) -> list[Path]:
    """Attach the configuration, the leaderboard and the report to the campaign's run."""
    configuration = results.folder / "work" / "configuration.json"
    write_json(configuration, results.manifest["configuration"])
    board = results.table("leaderboard")
    with _client(results) as client:
        run_id = _parent(client, results).info.run_id
        for name in ("leaderboard.csv", "scores.csv", "failures.csv", "manifest.json", "report.html"):
            client.log_artifact(run_id, str(results.folder / name))
        client.log_artifact(run_id, str(configuration))
        leaders = board[board["rank"] == 1].itertuples()
        summary = "; ".join(f"{row.model} leads at ages {row.age_min}-{row.age_max}" for row in leaders)
        client.set_tag(run_id, "mortbench.leaders", summary[:4000])
        client.set_terminated(run_id)
    return _store(results)


def redact(text: str) -> str:
    """Remove credentials from a message that may quote the tracking address."""
    uri = os.environ.get("MLFLOW_TRACKING_URI", "")
    secrets = [os.environ.get(f"MLFLOW_TRACKING_{name}") for name in ("PASSWORD", "TOKEN")]
    for found in (*re.findall(r"://(.*)@", uri), *re.findall(r"://[^:]*:(.*)@", uri), *re.findall(r"\?(.*)", uri)):
        secrets += [found, unquote(found)]
    for secret in filter(None, secrets):
        text = text.replace(secret, "***")
    return text


def _store(results: Results) -> list[Path]:
    return [] if os.environ.get("MLFLOW_TRACKING_URI") else [results.folder / STORE]


@contextmanager
def _client(results: Results) -> Iterator[Any]:
    os.environ.update(QUIET)
    # By default MLflow tries an unreachable server for minutes.
    for name, value in (("MAX_RETRIES", "2"), ("BACKOFF_FACTOR", "1"), ("TIMEOUT", "60")):
        os.environ.setdefault(f"MLFLOW_HTTP_REQUEST_{name}", value)
    from mlflow import MlflowClient

    uri, store = os.environ.get("MLFLOW_TRACKING_URI"), results.folder / STORE
    # What it logs and prints can quote the address, with any password in it.
    os.environ["MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT"] = "true"
    logging.disable(logging.CRITICAL)
    try:
        if not uri and not store.exists():
            # The schema takes many statements to make, and MLflow cannot open one that was left half made.
            with atomic(store) as partial:
                MlflowClient(f"sqlite:///{os.path.relpath(partial)}").search_experiments()
        yield MlflowClient(uri or f"sqlite:///{os.path.relpath(store)}")
    except MortbenchError:
        raise
    except Exception as error:  # MLflow passes on the errors of whichever database or server is behind it.
        cause = " ".join(redact(str(error)).split())[:300]
        raise TrackingError(
            f"Tracking to {redact(uri or STORE)} failed: {cause}\n"
            "The results are safe. Run the same command again to bring MLflow up to date."
        ) from None
    finally:
        logging.disable(logging.NOTSET)


def _parent(client: Any, results: Results) -> Any:
    name, identity = results.campaign.name, results.manifest["campaign_id"]
    if (experiment := client.get_experiment_by_name(name)) is None:
        artifacts = (results.folder / "mlartifacts").resolve().as_uri() if _store(results) else None
        # This tells MLflow's interface that the experiment holds training runs, not traces of a language model.
        tags = {"mlflow.experimentKind": "custom_model_development"}
        experiment = client.get_experiment(client.create_experiment(name, artifacts, tags))
    elif experiment.lifecycle_stage != "active":
        client.restore_experiment(experiment.experiment_id)
    parent = next(_search(client, experiment.experiment_id, f"tags.`{_CAMPAIGN}` = '{identity}'"), None)
    parent = parent or client.create_run(experiment.experiment_id, tags={_CAMPAIGN: identity}, run_name=name)
    if parent.info.status in _OPEN:
        client.set_terminated(parent.info.run_id)
    return parent


def _search(client: Any, experiment: str, condition: str) -> Iterator[Any]:
    page = client.search_runs([experiment], condition, max_results=1000)
    yield from page
    while page.token:
        page = client.search_runs([experiment], condition, max_results=1000, page_token=page.token)
        yield from page


def _runs(results: Results) -> Iterator[tuple[str, dict[str, str], list[tuple[str, int, float]], str, str]]:
    """Yield each run's name, parameters, metrics, problems and status. A run that was wholly skipped is not one."""
    campaign, manifest = results.campaign, results.manifest
    scores, fits = results.table("scores"), results.table("fits")
    means = summarise(against_baseline(task_table(scores), campaign.baseline), ["population", "sex"]).set_index(_RUN)
    summaries = means.drop(columns=["tasks", "scored"]).to_dict("index")
    scores = scores.merge(
        pd.DataFrame([(s, m) for s in _BY_ORIGIN for m in _BY_ORIGIN[s]], columns=["sample", "metric"])
    )
    steps = list(zip(scores["sample"] + "." + scores["metric"], scores["origin"], scores["value"], strict=True))
    positions, window = scores.groupby(_RUN).indices, campaign.window
    for key, tasks in fits.groupby(_RUN, sort=False):
        if (tasks["status"] == "skipped").all():
            continue
        population, sex, low, high, label = key
        entry = campaign.entry(label)
        params = {
            "model": label,
            "population": population,
            "sex": sex,
            "ages": f"{low}-{high}",
            "horizon": campaign.horizon,
            "window": ", ".join(f"{key} {value}" for key, value in window.model_dump(exclude_none=True).items()),
            "baseline": campaign.baseline,
            "data_fingerprint": manifest["populations"][population]["data"],
            "code_version": f"{manifest['code']['version']}+{manifest['code']['models'][label]}",
        } | {f"option.{name}": value for name, value in _options(entry).items()}
        metrics = [(name, 0, float(value)) for name, value in summaries.get(key, {}).items() if np.isfinite(value)]
        metrics += [steps[row] for row in positions.get(key, ())]
        problems = "\n".join(f"{t.origin}: {t.status}. {t.reason}" for t in tasks.itertuples() if t.status != "ok")
        status = "FAILED" if (tasks["status"] == "failed").any() else "FINISHED"
        yield (
            f"{label} {population} {sex} {low}-{high}",
            {k: str(v) for k, v in params.items()},
            metrics,
            problems,
            status,
        )


def _options(entry: Entry) -> dict[str, Any]:
    return {"forecasts": Path(entry.forecasts).name} if entry.forecasts else dict(entry.build().model_dump())
