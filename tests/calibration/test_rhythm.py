"""The guarantee holds at any rhythm, or says that it does not."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
import shapely
from pipeline_helpers import convoy

from reachgym.calibration.config import PipelineConfig
from reachgym.calibration.methods.discs import LuoSets
from reachgym.calibration.pipeline import Pipeline

TRACKS = convoy(np.random.default_rng(0), 121, roughness=2.0)
RHYTHMS = {
    **{f"every {stride}": list(range(10, 121, stride)) for stride in (3, 4, 8, 10)},
    "irregular": [10, 11, 18, 28, 30, 39, 44, 54, 57, 66, 76, 77, 85],
}


class Recorder(LuoSets):
    """Keeps every outcome, beside the tubes that it is about."""

    def __init__(self):
        super().__init__(PipelineConfig(miss_rate=0.5))
        self.issued, self.outcomes = [], {}

    def issue(self, query, engine):
        self.issued.append(super().issue(query, engine)[0])
        return self.issued[-1], len(self.issued) - 1

    def learn(self, outcomes):
        super().learn(outcomes)
        for outcome in outcomes:
            assert (outcome.memo, outcome.step) not in self.outcomes
            self.outcomes[outcome.memo, outcome.step] = outcome


def recorded(steps, tracks=TRACKS):
    pipeline = Pipeline(method=Recorder(), forecaster="kinematic")
    with warnings.catch_warnings():
        warnings.filterwarnings("error")
        warnings.filterwarnings("ignore", "luo needs")
        for step in steps:
            pipeline.observe(tracks.history(step), step, 0)
    return pipeline.calibrator


@pytest.mark.parametrize("steps", RHYTHMS.values(), ids=RHYTHMS)
def test_every_tube_that_has_ended_is_scored_against_its_own_moment(steps):
    recorder, misses = recorded(steps), []
    ended = {(n, k) for n, at in enumerate(steps) for k in range(6) if at + 5 * k + 5 <= steps[-1]}
    assert set(recorder.outcomes) == ended
    for (n, k), outcome in recorder.outcomes.items():
        truth = TRACKS.states[
            outcome.query.history.ids[outcome.query.rows], steps[n] + 5 * k + 5, :2
        ]
        assert outcome.present.all()
        assert outcome.measured.all()
        np.testing.assert_array_equal(outcome.positions, truth)
        shapes = [recorder.issued[n].geometry(row, k) for row in range(len(truth))]
        assert outcome.missed.tolist() == (~shapely.intersects_xy(shapes, *truth.T)).tolist()
        misses += outcome.missed.tolist()
    assert 0 < np.mean(misses) < 1


def test_a_late_outcome_has_the_controls_of_a_punctual_one():
    punctual, late = recorded(range(10, 41, 5)), recorded([10, 18, 27, 33, 41])
    for k in range(6):
        np.testing.assert_allclose(late.outcomes[0, k].controls, punctual.outcomes[0, k].controls)


def test_a_slow_sensor_is_scored_between_its_frames():
    steps = list(range(12, 61, 4))
    sparse = replace(TRACKS, valid=TRACKS.valid & (np.arange(121) % 4 == 0))
    for k in range(6):
        outcome = recorded(steps, sparse).outcomes[0, k]
        truth = TRACKS.states[outcome.query.history.ids[outcome.query.rows], 17 + 5 * k, :2]
        assert outcome.present.all()
        np.testing.assert_allclose(outcome.positions, truth, atol=0.1)


@pytest.mark.parametrize("joint", ["step", "horizon"])
def test_adaptive_settles_every_decision_off_the_beat(joint):
    pipeline, steps = Pipeline(forecaster="kinematic", joint=joint), range(10, 91, 8)
    before = pipeline.calibrator.budget.decisions.copy()
    for step in steps:
        pipeline.observe(TRACKS.history(step), step, 0)
    settled = pipeline.calibrator.budget.decisions - before
    ended = [sum(step + 5 * k <= 90 for step in steps) for k in range(1, 7)]
    assert settled[:6].tolist() == ended if joint == "step" else settled[-1] == ended[-1]


def test_tubes_that_ended_before_the_history_give_a_warning():
    pipeline = Pipeline(forecaster="kinematic")
    pipeline.observe(TRACKS.history(10), 10, 0)
    with pytest.warns(UserWarning, match="guarantee lapses"):
        pipeline.observe(TRACKS.history(60), 60, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "luo", "miss_rate": 1e-3}, "needs 2,998 scores .* keeps 2,000 at most"),
        ({"method": "luo", "calibration": "cold"}, "needs 58 scores .* has 0; .* until"),
        ({"method": "adaptive", "miss_rate": 1e-5}, "extrapolated"),
        ({"method": "paper", "miss_rate": 1e-3, "joint": "horizon"}, "extrapolated"),
        ({"method": "luo"}, None),
        ({"method": "adaptive", "miss_rate": 1e-3}, None),
    ],
)
def test_a_level_beyond_the_samples_warns_once(options, message, recwarn):
    pipeline = Pipeline(forecaster="kinematic", **options)
    for step in (10, 15):
        pipeline.observe(TRACKS.history(step), step, 0)
    assert len(recwarn) == (message is not None)
    if message:
        assert re.search(message, str(recwarn[0].message))
