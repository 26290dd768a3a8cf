import json
import os

from reachgym.experiments.benchmarks import training
from reachgym.experiments.cli import main


def test_bench_reports_every_stage_and_frees_the_cores(capsys, monkeypatch):
    monkeypatch.setattr(training, "_WORLDS", 2)
    cores = getattr(os, "sched_getaffinity", lambda _: None)
    before = cores(0)
    parts = ["--part", "decision", "--part", "forecaster", "--part", "envs", "--part", "training"]
    assert main(["bench", "--limit", "1", "--json", *parts]) == 0
    results = json.loads(capsys.readouterr().out)["parts"]
    figures = {f["name"]: f["value"] for part in results.values() for f in part["figures"]}
    for stage in ("forecast", "calibrate", "tubes", "plan", "decision"):
        assert 0 < figures[f"{stage}, median"] <= figures[f"{stage}, 99th percentile"]
    assert figures["decisions"] >= 16
    assert {"25 modes, median", "vector env", "vector env, v1", "reset from a pack"} <= set(figures)
    assert figures["shield, random actions"] > 0
    assert cores(0) == before
