"""Examples, the integrator in the loss, validation, and `reachgym train`."""

import argparse
import json
import re
from dataclasses import replace
from itertools import islice

import jax
import numpy as np
import pytest
from trajectron_helpers import crowd, driving, straight

from reachgym._errors import ReachgymError
from reachgym.experiments.commands import train
from reachgym.forecasting.kinematic import KinematicForecaster
from reachgym.forecasting.motion import integrate
from reachgym.forecasting.training.examples import cut_examples
from reachgym.forecasting.training.loop import Trainer, blurred
from reachgym.forecasting.training.loss import draw_modes
from reachgym.forecasting.training.validation import BASELINE, Validation
from reachgym.forecasting.training.views import mapped_views
from reachgym.forecasting.trajectron.dynamics import integrate_gaussians
from reachgym.forecasting.trajectron.forecaster import TrajectronForecaster
from reachgym.forecasting.trajectron.network import Controls
from reachgym.forecasting.trajectron.official_inputs import OFFICIAL
from reachgym.forecasting.trajectron.own_inputs import OWN
from reachgym.forecasting.trajectron.routed.dynamics import integrate_paths
from reachgym.forecasting.trajectron.routed.inputs import LANES, LANES_2
from reachgym.forecasting.trajectron.routed.network import Paths
from reachgym.forecasting.trajectron.weights import (
    SHIPPED,
    load_weights,
    random_weights,
    save_weights,
)
from reachgym.scenes.generator.catalogue import generate_scene
from reachgym.scenes.scene import Scene


def alone(tracks):
    return Scene("no map", tracks, 0)


def test_position_variances_match_sampled_controls():
    rng = np.random.default_rng(0)
    mean = rng.normal(0, [0.2, 1.0], (1, 1, 6, 2))
    sigma, correlation = np.full_like(mean, [0.02, 0.3]), np.full((1, 1, 6), 0.6)
    controls = Controls(mean, np.log(sigma), correlation)
    position, variances = jax.jit(integrate_gaussians)(controls, np.ones(1), np.full(1, 8.0), False)

    drawn = mean + sigma * rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], (1, 20_000, 6))
    paths = integrate(np.array([[0, 0, 1.0, 8.0]]), np.zeros(1, bool), drawn[..., ::-1])[0, ..., :2]
    np.testing.assert_allclose(position[0, 0], paths.mean(axis=0), atol=0.02)
    for step in (0, 5):
        sampled = np.cov(paths[:, step].T)[[0, 0, 1], [0, 1, 1]]
        np.testing.assert_allclose(variances[0, 0, step], sampled, atol=0.04 * sampled.max())


def test_routed_modes_spread_as_their_sampled_controls_do():
    batch = LANES.encode(driving([straight(8.0)]), np.zeros(1, int))[0].batch
    mean, sigma = np.array([0.5, 0.05]), np.array([0.3, 0.02])  # acceleration, yaw rate
    values = (mean[1], mean[0], np.log(sigma[1]), np.log(sigma[0]))
    spread = jax.jit(integrate_paths)(Paths(*(np.full((6, 3, 3), v) for v in values)), batch)
    drawn = np.random.default_rng(0).normal(mean, sigma, (1, 20_000, 6, 2))
    ends = integrate(np.array([[0, 0, 0, 8.0]]), np.zeros(1, bool), drawn)[0, :, -1, :2]
    x, y, cos, sin, along, across = (float(part[-1, 0, 0]) for part in spread)
    np.testing.assert_allclose([x, y], ends.mean(axis=0), atol=0.03)
    variances = (ends @ [[cos, -sin], [sin, cos]]).var(axis=0)
    np.testing.assert_allclose([along, across], variances, rtol=0.1)


def test_views_lack_each_part_of_the_map_at_times_and_some_are_noisy():
    scene = next(s for seed in range(20) if len((s := generate_scene(seed, "city")).lights.lanes))
    scene = Scene("lit", scene.tracks, scene.ego, limited(scene.roads), lights=scene.lights)
    rng = np.random.default_rng(0)
    views = [view for _ in range(10) for view in islice(mapped_views(scene, rng), 8)]
    mapped = [view for view in views if view.roads is not None]
    assert 0 < len(mapped) < len(views)
    assert {view.lights is None for view in mapped} == {True, False}
    assert {view.roads.speed_limits.any() for view in mapped} == {True, False}
    assert {len(view.roads.links) > 0 for view in mapped} == {True, False}
    assert {view.observed == view.truth for view in views} == {True, False}


def limited(roads):
    return replace(roads, speed_limits=np.full(len(roads.types), 10.0))


def test_the_future_of_a_noisy_example_is_the_true_one():
    tracks = driving([straight(10.0, y=y, steps=91) for y in (0, 9, 18)])
    batch, future, seen = cut_examples(alone(tracks), LANES, 1200, np.random.default_rng(0))[0]
    strides = np.linalg.norm(np.diff(future, axis=1), axis=-1)[seen[:, 1:]]
    assert batch.speed.std() > 0.02
    assert np.ptp(strides) < 1e-3


def test_validation_shows_the_map_and_no_later_light(tmp_path, monkeypatch):
    shown = []

    def forecast_on_map(self, history, rows, steps, roads, lights):
        shown.append((len(roads.types) > 0, lights.states.shape[1]))
        return self.forecast(history, rows, steps)

    monkeypatch.setattr(KinematicForecaster, "forecast_on_map", forecast_on_map, raising=False)
    for index, flags in enumerate(([], ["--no-map"])):
        options = ("--validate-only", "--compare", "kinematic", *flags)
        run(tmp_path / str(index), *options, scenes=["generated:1"])
    assert shown == [(mapped, step + 1) for mapped in (True, False) for step in range(10, 61, 5)]


def test_a_few_drawn_modes_stand_for_the_whole_posterior():
    posterior = np.append([0.4, 0.12], np.full(23, 0.48 / 23))
    log_q = np.log(np.tile(posterior, (4000, 1)))
    modes, shares = map(np.asarray, jax.jit(draw_modes)(log_q, log_q, jax.random.key(0)))
    assert (modes[:, 0] == 0).all()
    assert (np.diff(np.sort(modes)) > 0).all()
    np.testing.assert_allclose(
        np.bincount(modes.ravel(), shares.ravel()) / 4000, posterior, atol=0.05
    )


@pytest.mark.parametrize("family", [OWN, OFFICIAL], ids=lambda family: family.name)
def test_a_steady_cars_future_lies_along_its_heading(family):
    tracks = driving([straight(10.0, steps=91) @ [[0.6, 0.8], [-0.8, 0.6]]])
    (batch, future, seen), pedestrians = cut_examples(
        alone(tracks), family, 600, np.random.default_rng(0)
    )
    expected = 5.0 * np.arange(1, 11) * np.exp(1j * batch.heading[:, None])
    assert (len(seen), len(pedestrians.seen)) == (30, 0)
    np.testing.assert_allclose((future @ [1, 1j])[seen], expected[seen], atol=1e-3)


def test_gaps_and_jumps_are_never_targets():
    path, valid = straight(10.0, steps=91), np.ones((1, 91), bool)
    path[60:] += 50.0
    valid[0, 20] = False
    tracks = driving([path], valid=valid, headings=0.0)
    _, future, seen = cut_examples(alone(tracks), OWN, 2000, np.random.default_rng(0))[0]
    assert seen.sum() > 300
    assert np.abs(future @ [1, 1j] - 5.0 * np.arange(1, 11))[seen].max() < 1e-3


def test_turns_are_mirrored():
    angle = 0.02 * np.arange(91)
    left_turn = driving([40 * np.column_stack([np.sin(angle), -np.cos(angle)])])
    examples = cut_examples(alone(left_turn), OWN, 1200, np.random.default_rng(0))[0]
    assert (examples.future[:, 0, 1] < 0).mean() == pytest.approx(0.5, abs=0.05)


def test_validation_scores_constant_velocity_by_its_closed_form():
    validation = Validation({})
    for acceleration in (0.2, 0.6):
        paths = [straight(10.0, acceleration, steps=91), straight(0.0, steps=91)]
        validation.add(alone(driving(paths)))
    figures = validation.figures()[BASELINE]
    assert figures["moving vehicles"] == pytest.approx({"mean": 1.8, "error": 0.9})
    assert figures["standing vehicles"]["mean"] == 0.0
    assert figures["cyclists"] == {"mean": None, "error": None}
    assert list(validation.samples().values()) == [22, 22, 0, 0]


def test_a_scene_with_no_future_gives_no_examples():
    assert cut_examples(alone(crowd(0).history(40, 5)), OWN, 10, np.random.default_rng(0)) == []


def run(out, *options, scenes=("generated:8",)):
    parser = argparse.ArgumentParser()
    train.add_arguments(parser)
    train.main(parser.parse_args(["--scenes", *scenes, "--out", str(out), *map(str, options)]))
    return json.loads((out / "summary.json").read_text())


@pytest.fixture(autouse=True)
def _few_examples(monkeypatch):
    monkeypatch.setattr(train, "_MAX_EXAMPLES", 3000)


def test_training_from_scratch_beats_constant_velocity_on_other_scenes(tmp_path):
    save_weights(random_weights(0), tmp_path / "untrained.safetensors")
    options = ("--iterations", 100, "--holdout", 4, "--compare", tmp_path / "untrained.safetensors")
    validation = run(tmp_path / "out", *options, scenes=["generated:24"])["validation"]
    errors = [groups["moving vehicles"]["mean"] for groups in validation["errors"].values()]
    baseline, untrained, trained = errors
    assert validation["scenes"] == 4
    assert trained < 0.95 * min(baseline, untrained)


def test_a_killed_run_resumes_to_the_same_weights(tmp_path, monkeypatch):
    options = ("--weights", "trajectron", "--iterations", 12, "--holdout", 0)
    monkeypatch.setattr(train, "_CHECKPOINT_EVERY", 7)
    run(tmp_path / "whole", *options, scenes=["generated:2"])
    step, done = Trainer.step, []

    def dying(trainer):
        done.append(trainer.iteration)
        if len(done) == 10:
            raise KeyboardInterrupt
        return step(trainer)

    monkeypatch.setattr(Trainer, "step", dying)
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "killed", *options, scenes=["generated:2"])
    with pytest.raises(ReachgymError, match="cannot resume with other seed: 1, not 0"):
        run(tmp_path / "killed", *options, "--resume", "--seed", 1, scenes=["generated:2"])
    with pytest.raises(ReachgymError, match="cannot resume with other scenes"):
        run(tmp_path / "killed", *options, "--resume", scenes=["generated:3"])
    with pytest.raises(ReachgymError, match="is not empty"):
        run(tmp_path / "killed", *options, scenes=["generated:2"])
    run(tmp_path / "killed", *options, "--resume", scenes=["generated:2"])

    assert done[10:] == [7, 8, 9, 10, 11]
    whole, resumed = (tmp_path / name / "weights.safetensors" for name in ("whole", "killed"))
    assert whole.read_bytes() == resumed.read_bytes()
    assert load_weights(whole).digest() != load_weights(SHIPPED).digest()


def test_a_run_begun_by_the_first_release_resumes_with_its_network(tmp_path, monkeypatch):
    options = ("--iterations", 2, "--holdout", 0)
    with monkeypatch.context() as released:
        released.setattr(train, "random_weights", lambda seed: random_weights(seed, OWN))
        begun = run(tmp_path, *options, scenes=["generated:1"])
    resumed = run(tmp_path, *options, "--resume", scenes=["generated:1"])
    assert resumed["forecasters"] == begun["forecasters"]
    assert load_weights(tmp_path / "weights.safetensors").family is OWN


def test_tuning_begun_by_the_second_release_resumes_from_its_weights(tmp_path):
    options = ("--iterations", 2, "--holdout", 0)
    run(tmp_path, *options, "--weights", "trajectron-2", scenes=["generated:1"])
    begun = (tmp_path / "weights.safetensors").read_bytes()
    run(tmp_path, *options, "--weights", "trajectron", "--resume", scenes=["generated:1"])
    assert (tmp_path / "weights.safetensors").read_bytes() == begun


def test_keep_ends_that_share_of_the_way_back(tmp_path):
    options = ("--weights", "trajectron", "--iterations", 2, "--holdout", 0)
    run(tmp_path / "all", *options, scenes=["generated:1"])
    run(tmp_path / "part", *options, "--keep", 0.25, scenes=["generated:1"])
    whole, part = (load_weights(tmp_path / n / "weights.safetensors") for n in ("all", "part"))
    assert whole.digest() != part.digest()
    for name, start in load_weights(SHIPPED).arrays.items():
        expected = 0.75 * whole.arrays[name] + 0.25 * start
        np.testing.assert_allclose(part.arrays[name], expected, atol=1e-6)


def test_upgraded_weights_begin_with_the_modes_of_their_source(tmp_path):
    source, tracks = load_weights("trajectron-3"), crowd(0)
    before, after = (
        TrajectronForecaster(weights).forecast(tracks, np.arange(len(tracks)), 6)
        for weights in (source, source.upgraded())
    )
    np.testing.assert_allclose(after.weights, before.weights, atol=1e-5)
    np.testing.assert_allclose(after.controls[:, 1:], before.controls[:, 1:], atol=1e-4)
    options = ("--weights", "trajectron-3", "--upgrade", "--iterations", 1, "--holdout", 0)
    run(tmp_path, *options, scenes=["generated:1"])
    assert load_weights(tmp_path / "weights.safetensors").family is LANES_2


def test_examples_are_capped(tmp_path, capsys):
    run(tmp_path, "--examples", 10, "--iterations", 1, "--holdout", 0, scenes=["generated:2"])
    said = re.search(r"on (\d+) vehicle and (\d+) pedestrian", "".join(capsys.readouterr()))
    assert said
    assert 0 < int(said[1]) + int(said[2]) <= 10


def test_blur_spares_what_paths_are_built_from():
    scene, rng = generate_scene(0, "city"), np.random.default_rng(0)
    plain = cut_examples(scene, LANES, 200, rng)[0].batch
    noisy = blurred(plain, rng)
    same = {name for name, a, b in zip(plain._fields, plain, noisy, strict=True) if (a == b).all()}
    assert set(plain._fields) - same == {"history", "state", "neighbours", "routes"}
    assert np.array_equal(noisy.routes[..., 0], plain.routes[..., 0])


def test_held_out_scenes_do_not_reach_the_weights(tmp_path):
    first, second = (
        run(tmp_path / str(seed), "--iterations", 3, "--holdout", 1, scenes=scenes)
        for seed in (5, 6)
        for scenes in [("generated:1", f"generated:1@{seed}")]
    )
    assert list(first["forecasters"].values()) == list(second["forecasters"].values())
    assert first["validation"]["samples"] != second["validation"]["samples"]


def test_validating_alone_skips_and_names_a_bad_scene(tmp_path, capsys):
    (tmp_path / "bad.json").write_text('{"objects": [')
    scenes = ["generated:1", str(tmp_path / "bad.json")]
    summary = run(tmp_path / "out", "--validate-only", "--compare", "kinematic", scenes=scenes)
    assert list(summary["validation"]["errors"]) == [BASELINE, "kinematic"]
    assert (summary["validation"]["scenes"], len(summary["skipped"])) == (1, 1)
    assert "bad.json" in capsys.readouterr().err
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["summary.json"]
    with pytest.raises(ReachgymError, match="nothing to validate on"):
        run(tmp_path / "none", "--validate-only", scenes=scenes[1:])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--holdout", 8], "with 8 scenes, --holdout must be from 0 to 7"),
        (["--weights", "kinematic"], "kinematic: cannot read"),
        (["--compare", "missing.pt"], "no such forecaster or file"),
        (["--keep", 0.5], "--keep needs --weights"),
        (["--upgrade"], "--upgrade needs --weights"),
        (["--upgrade", "--weights", "trajectron-1"], "only weights that read the map"),
        (["--resume", "--overwrite"], "--resume needs"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(tmp_path, options, cause):
    with pytest.raises(ReachgymError, match=cause):
        run(tmp_path / "out", *options)
    assert not (tmp_path / "out").exists()
