import json

import numpy as np
import pytest
import safetensors.numpy
from pipeline_helpers import convoy, stream
from places import FIXTURES

from reachgym import ReachgymError
from reachgym.calibration.methods.catalogue import STARTS
from reachgym.calibration.pipeline import Pipeline
from reachgym.calibration.storage import load_state
from reachgym.forecasting.kinematic import KinematicForecaster
from reachgym.forecasting.loading import load_forecaster

FIRST, SECOND = (convoy(np.random.default_rng(seed), 61, roughness=5) for seed in (0, 1))


def supports(pipeline, tracks):
    return np.concatenate([p.tubes.support.ravel() for p in stream(pipeline, tracks)])


@pytest.mark.parametrize("method", ["adaptive", "paper", "luo"])
def test_state_carries_over_and_survives_a_file(method, tmp_path):
    options = {"method": method, "forecaster": "kinematic"}
    pipeline = Pipeline(**options)
    stream(pipeline, FIRST)
    pipeline.save(tmp_path / "state")
    carried = supports(pipeline, SECOND)
    loaded = Pipeline(**options, calibration=tmp_path / "state")
    assert np.array_equal(supports(loaded, SECOND), carried)
    fresh = supports(Pipeline(**options), SECOND)
    assert not np.array_equal(fresh, carried)
    forgetful = Pipeline(**options, carry=False)
    stream(forgetful, FIRST)
    assert np.array_equal(supports(forgetful, SECOND), fresh)


def test_tubes_that_are_not_scored_leave_no_trace():
    plain, asked = Pipeline(forecaster="kinematic"), Pipeline(forecaster="kinematic")
    for step in range(5, FIRST.steps, 5):
        asked.observe(FIRST.history(step - 2), step - 2, 0, learn=False)
        a, b = (p.observe(FIRST.history(step), step, 0) for p in (plain, asked))
        assert np.array_equal(a.tubes.support, b.tubes.support)


def test_state_of_another_forecaster_or_method_is_refused(tmp_path):
    class Other(KinematicForecaster):
        name = "other"

    Pipeline(forecaster="kinematic").save(tmp_path / "state")
    with pytest.raises(ReachgymError, match="state: was fitted with the forecaster kinematic, not"):
        Pipeline(forecaster=Other(), calibration=tmp_path / "state")
    with pytest.raises(ReachgymError, match="state of adaptive, not paper"):
        Pipeline(method="paper", forecaster="kinematic", calibration=tmp_path / "state")
    for path in (tmp_path / "state", FIXTURES / "calibration-version-1.safetensors"):
        with pytest.raises(ReachgymError, match="for the joint step, not horizon"):
            Pipeline(forecaster="kinematic", joint="horizon", calibration=path)


def test_bad_files_are_named(tmp_path):
    Pipeline(forecaster="kinematic").save(tmp_path / "good")
    (tmp_path / "cut").write_bytes((tmp_path / "good").read_bytes()[:-100])
    (tmp_path / "text").write_text("theta = 1")
    for name, version in (("newer", 3), ("hollow", 1)):
        header = json.dumps({"version": version, "method": "adaptive", "forecaster": "kinematic"})
        arrays = {"theta": np.zeros(3)}
        safetensors.numpy.save_file(arrays, tmp_path / name, {"reachgym-calibration": header})
    causes = {
        "cut": "not a whole",
        "text": "not a whole",
        "newer": "needs a newer reachgym",
        "hollow": "wrong shape",
        "absent": "no such file",
    }
    for name, cause in causes.items():
        with pytest.raises(ReachgymError, match=f"{name}: .*{cause}"):
            Pipeline(forecaster="kinematic", calibration=tmp_path / name)


@pytest.mark.parametrize("method", ["adaptive", "paper", "luo"])
def test_every_family_has_a_start_and_ours_fit_their_forecasters(method):
    lanes = "trajectron-2" if method == "adaptive" else "trajectron-3"  # as docs/method.md says
    for family, spec in (("lanes-2", "trajectron"), ("lanes", lanes), ("kinematic", "kinematic")):
        start = load_state(STARTS / f"{method}-{family}.safetensors")
        assert (start.method, start.forecaster) == (method, load_forecaster(spec).name)
    cold = Pipeline(method=method, forecaster="kinematic", calibration="cold").snapshot()
    for family in ("trajectron", "official"):
        forecaster = KinematicForecaster()
        forecaster.family = family
        state = Pipeline(method=method, forecaster=forecaster).snapshot()
        assert any(not np.array_equal(state[name], cold[name]) for name in cold)


@pytest.mark.parametrize(
    ("version", "joint", "method", "tolerance"),
    [(1, "step", "adaptive-1", 1e-3), (2, "horizon", "adaptive", 0.2)],
)
def test_a_state_of_each_format_opens_whole(version, joint, method, tolerance):
    """The areas are those of its release. `adaptive` has since cut a density a little tighter."""
    path = FIXTURES / f"calibration-version-{version}.safetensors"
    stored = safetensors.numpy.load_file(path)
    pipeline = Pipeline(forecaster="kinematic", joint=joint, calibration=path)
    loaded = pipeline.snapshot()
    assert pipeline.calibrator.name == method
    assert stored.keys() == loaded.keys()
    assert all(np.array_equal(stored[name], loaded[name], equal_nan=True) for name in stored)
    recorded = json.loads((FIXTURES / "calibration-areas.json").read_text())[str(version)]
    areas = stream(pipeline, convoy(np.random.default_rng(0), 21, roughness=1))[-1].tubes.areas()
    np.testing.assert_allclose(areas, recorded, rtol=tolerance)


def test_what_the_first_release_stored_selects_its_method_and_weights():
    first = Pipeline(method="adaptive-1", forecaster="trajectron-1")
    opened, resumed = Pipeline(calibration=STARTS / "adaptive-1-trajectron.safetensors"), Pipeline()
    resumed.restore(first.snapshot())
    expected = supports(first, FIRST.history(20, 21))
    for pipeline in (opened, resumed):
        assert pipeline.forecaster.name == first.forecaster.name
        assert np.array_equal(supports(pipeline, FIRST.history(20, 21)), expected)


def test_a_state_made_with_the_second_weights_selects_them(tmp_path):
    Pipeline(forecaster="trajectron-2").save(tmp_path / "state.safetensors")
    opened = Pipeline(calibration=tmp_path / "state.safetensors")
    assert opened.forecaster.name == "trajectron:6b42a2d46479" != Pipeline().forecaster.name
