"""Examples, the integrator in the loss, validation, and `reachgym train`."""

import argparse
import json

import jax
import numpy as np
import pytest
from trajectron_helpers import crowd, driving, straight

from reachgym._errors import ReachgymError
from reachgym.experiments.commands import train
from reachgym.forecasting.motion import integrate
from reachgym.forecasting.training.examples import cut_examples
from reachgym.forecasting.training.loop import Trainer
from reachgym.forecasting.training.loss import draw_modes
from reachgym.forecasting.training.validation import BASELINE, Validation
from reachgym.forecasting.trajectron.dynamics import integrate_gaussians
from reachgym.forecasting.trajectron.network import Controls
from reachgym.forecasting.trajectron.official_inputs import OFFICIAL
from reachgym.forecasting.trajectron.own_inputs import OWN
from reachgym.forecasting.trajectron.weights import (
    SHIPPED,
    load_weights,
    random_weights,
    save_weights,
)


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
    (batch, future, seen), pedestrians = cut_examples(tracks, family, 600, np.random.default_rng(0))
    expected = 5.0 * np.arange(1, 11) * np.exp(1j * batch.heading[:, None])
    assert (len(seen), len(pedestrians.seen)) == (30, 0)
    np.testing.assert_allclose((future @ [1, 1j])[seen], expected[seen], atol=1e-3)


def test_gaps_and_jumps_are_never_targets():
    path, valid = straight(10.0, steps=91), np.ones((1, 91), bool)
    path[60:] += 50.0
    valid[0, 20] = False
    tracks = driving([path], valid=valid, headings=0.0)
    _, future, seen = cut_examples(tracks, OWN, 2000, np.random.default_rng(0))[0]
    assert seen.sum() > 300
    assert np.abs(future @ [1, 1j] - 5.0 * np.arange(1, 11))[seen].max() < 1e-3


def test_turns_are_mirrored():
    angle = 0.02 * np.arange(91)
    left_turn = driving([40 * np.column_stack([np.sin(angle), -np.cos(angle)])])
    examples = cut_examples(left_turn, OWN, 1200, np.random.default_rng(0))[0]
    assert (examples.future[:, 0, 1] < 0).mean() == pytest.approx(0.5, abs=0.05)


def test_validation_scores_constant_velocity_by_its_closed_form():
    validation = Validation({})
    for acceleration in (0.2, 0.6):
        validation.add(driving([straight(10.0, acceleration, steps=91), straight(0.0, steps=91)]))
    figures = validation.figures()[BASELINE]
    assert figures["moving vehicles"] == pytest.approx({"mean": 1.8, "error": 0.9})
    assert figures["standing vehicles"]["mean"] == 0.0
    assert figures["cyclists"] == {"mean": None, "error": None}
    assert list(validation.samples().values()) == [22, 22, 0, 0]


def test_a_scene_with_no_future_gives_no_examples():
    assert cut_examples(crowd(0).history(40, 5), OWN, 10, np.random.default_rng(0)) == []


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
        (["--resume", "--overwrite"], "--resume needs"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(tmp_path, options, cause):
    with pytest.raises(ReachgymError, match=cause):
        run(tmp_path / "out", *options)
    assert not (tmp_path / "out").exists()
