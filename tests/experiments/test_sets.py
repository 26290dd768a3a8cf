import json
from collections import defaultdict

import numpy as np
import pytest
import shapely

from reachgym.calibration.methods.catalogue import STARTS
from reachgym.calibration.storage import load_state
from reachgym.experiments.cli import main
from reachgym.experiments.commands import calibrate
from reachgym.scenes.source import open_scenes

FAST = ["--forecaster", "kinematic"]


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.parametrize("options", [[], ["--perception", "noisy", "--joint", "horizon"]])
def test_the_summary_can_be_recomputed_from_the_dump(options, tmp_path):
    flags = ["--scenes", "generated:4", "--miss-rate", "0.3", "--dump", "--out", str(tmp_path)]
    assert main(["sets", "--method", "adaptive", "--method", "luo", *FAST, *flags, *options]) == 0
    source = open_scenes("generated:4")
    scenes = {source.name(i): source.load(i) for i in range(4)}
    lines = [json.loads(line) for line in (tmp_path / "sets.jsonl").read_text().splitlines()]
    for method, figures in summary(tmp_path)["methods"].items():
        whole = defaultdict(dict)
        for k in range(6):
            joint, areas = defaultdict(dict), []
            for line in (line for line in lines if line["method"] == method):
                scene, step, track = scenes[line["file"]], line["step"], line["track"]
                tracks, then = scene.tracks, step + 5 * k + 5
                away = np.hypot(*(tracks.states[:, step] - tracks.states[scene.ego, step]).T[:2])
                assert 20 <= step <= 60
                nearest = np.argsort(np.where(tracks.valid[:, step], away, np.inf))
                assert track in nearest[1 : 6 if options else 4]  # noise reorders near ties
                tube, frames = shapely.from_wkt(line["tubes"][k]), slice(then - 4, then + 1)
                held = shapely.intersects_xy(tube, *tracks.states[track, frames, :2].T)
                whole[line["file"]].setdefault(step, []).extend(held[tracks.valid[track, frames]])
                if tracks.valid[track, then]:
                    inside = shapely.intersects_xy(tube, *tracks.states[track, then, :2])
                    joint[line["file"]][step] = joint[line["file"]].get(step, True) and inside
                    areas.append(tube.area)
            rates = [np.mean(list(steps.values())) for steps in joint.values()]
            assert figures["coverage"][k] == pytest.approx(np.mean(rates))
            assert figures["coverage_se"][k] == pytest.approx(np.std(rates, ddof=1) / 2, abs=1e-7)
            assert figures["area"][k] == pytest.approx(np.mean(areas))
            assert figures["coverage_all_frames"][k] <= figures["coverage"][k] + 1e-12
        rates = [np.mean([all(held) for held in steps.values()]) for steps in whole.values()]
        assert figures["coverage_horizon"] == pytest.approx(np.mean(rates))
        assert options or min(figures["coverage"]) < 1


def test_a_bad_scene_is_named_and_counted(tmp_path, capsys):
    (tmp_path / "bad.json").write_text('{"objects": [')
    flags = ["sets", "--method", "luo", *FAST, "--scenes", str(tmp_path / "bad.json")]
    assert main([*flags, "generated:1", "--out", str(tmp_path / "a")]) == 0
    assert "bad.json" in capsys.readouterr().err
    assert [s["file"] for s in summary(tmp_path / "a")["skipped"]] == ["bad.json"]
    assert main([*flags, "--out", str(tmp_path / "b")]) == 2
    assert main([*flags, "generated:1", "--out", str(tmp_path / "a")]) == 2


def test_calibrate_writes_a_state_that_sets_starts_from(tmp_path):
    state = str(tmp_path / "state.safetensors")
    fit = [
        "calibrate",
        *FAST,
        "--scenes",
        "generated:3@50",
        "--calibration",
        "cold",
        "--out",
        state,
    ]
    assert main(fit) == 0
    assert main(fit) == 2
    areas = []
    for name, start in (("fitted", state), ("cold", "cold")):
        flags = ["--limit", "1", "--calibration", start, "--out", str(tmp_path / name)]
        assert main(["sets", "--method", "adaptive", *FAST, *flags]) == 0
        areas.append(summary(tmp_path / name)["methods"]["adaptive"]["area"])
    assert areas[0] != areas[1]


def test_calibrate_rehearses_though_many_scenes_are_skipped(tmp_path, monkeypatch):
    monkeypatch.setattr(calibrate, "_LEAST_SCENES", 3)
    rehearsals, rehearse = [], calibrate._rehearse
    monkeypatch.setattr(calibrate, "_rehearse", lambda *a: (rehearsals.append(a[1]), rehearse(*a)))
    (tmp_path / "bad.json").write_text("{")
    flags = ["--scenes", *[str(tmp_path / "bad.json")] * 2, "generated:3", "--calibration", "cold"]
    assert main(["calibrate", *FAST, *flags, "--out", str(tmp_path / "state")]) == 0
    assert rehearsals == [2 * 3]
    assert not load_state(tmp_path / "state").arrays["inputs"].any()


def test_a_refit_keeps_theta_and_moves_the_density_to_another_forecaster(tmp_path):
    source = STARTS / "adaptive-lanes.safetensors"
    flags = ["--refit", str(source), "--scenes", "generated:3", "--out", str(tmp_path / "state")]
    assert main(["calibrate", *FAST, *flags]) == 0
    before, after = load_state(source), load_state(tmp_path / "state")
    change = np.abs(after.arrays["parameters"] - before.arrays["parameters"]).max()
    assert after.forecaster == "kinematic" != before.forecaster
    assert np.array_equal(after.arrays["theta"], before.arrays["theta"])
    assert 0 < change < 0.01
    assert not after.arrays["inputs"].any()


def test_mistakes_show_before_the_work(tmp_path, capsys):
    (tmp_path / "file").touch()
    for flags, cause in (
        (["calibrate", "--no-carry", "--out", str(tmp_path / "state")], "--no-carry"),
        (["calibrate", "--out", str(tmp_path / "file" / "state")], "cannot write into"),
        (["calibrate", "--out", str(tmp_path), "--overwrite"], "is a folder"),
        (["calibrate", "--refit", "a", "--method", "luo", "--out", "b"], "--refit needs"),
        (["calibrate", "--refit", "absent", "--out", str(tmp_path / "state")], "no such file"),
        (["sets", "--perception", "foggy", "--out", str(tmp_path / "sets")], "noisy"),
        (["study", "nuscenes", "--out", str(tmp_path / "study")], "needs --scenes"),
    ):
        assert main([*flags, *FAST]) == 2
        assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


@pytest.mark.parametrize("horizon", ["1", "5"])
def test_study_sets_stands_beside_the_published_table_at_any_horizon(horizon, tmp_path, capsys):
    flags = ["--scenes", "generated:intersection:1", "--horizon", horizon, "--out", str(tmp_path)]
    assert main(["study", "sets", *FAST, *flags]) == 0
    assert "3885" in capsys.readouterr().out


def test_study_sets_trades_coverage_for_area(tmp_path, capsys):
    assert main(["study", "sets", *FAST, "--limit", "1", "--out", str(tmp_path)]) == 0
    assert "3885" in capsys.readouterr().out
    for method in ("adaptive", "nakamura", "luo"):
        areas = [run["area"][-1] for run in summary(tmp_path)["by_miss_rate"][method].values()]
        assert areas == sorted(areas, reverse=True)
        assert areas[0] > 1.5 * areas[-1]
    assert (tmp_path / "sets.pdf").read_bytes().startswith(b"%PDF")


def test_study_features_learns_that_a_wider_mode_means_a_wider_interval(tmp_path):
    assert main(["study", "features", *FAST, "--limit", "4", "--out", str(tmp_path)]) == 0
    learned = summary(tmp_path)["learned"]
    assert learned["acceleration, upper"]["sigma 1"] > learned["acceleration, lower"]["sigma 1"]
    assert (tmp_path / "features.png").exists()


def test_study_runway_warns_earlier_with_sets_than_without(tmp_path):
    flags = ["--recordings", "2", "--warm-up", "0", "--out", str(tmp_path)]
    assert main(["study", "runway", *FAST, *flags]) == 0
    methods = summary(tmp_path)["methods"]
    assert methods["adaptive"]["unwarned"] == 0
    assert methods["adaptive"]["lead_time"] > methods["nominal"]["lead_time"] > 0


def test_study_nuscenes_scores_the_last_seconds(data, tmp_path):
    flags = ["--scenes", str(data / "nuscenes"), "--limit", "1", "--out", str(tmp_path)]
    assert main(["study", "nuscenes", *FAST, *flags]) == 0
    assert summary(tmp_path)["methods"]["paper"]["forecasts"] == 6 * 3


def test_real_scenes_are_covered_by_small_tubes(data, tmp_path):
    flags = ["--scenes", str(data / "waymo"), "--limit", "60", "--out", str(tmp_path)]
    assert main(["sets", "--method", "adaptive", *flags]) == 0
    adaptive = summary(tmp_path)["methods"]["adaptive"]
    assert min(adaptive["coverage"]) >= 0.93  # 0.95, less a standard error for so few scenes
    assert adaptive["area"][-1] <= 200
