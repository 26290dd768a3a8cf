import csv

import numpy as np
import pytest
from run_helpers import blocked_road, crashing_log, of_log, open_road
from scipy import stats

from reachgym.experiments.driving.config import RunConfig
from reachgym.experiments.running.runner import run_agents
from reachgym.experiments.scoring.pairs import difference
from reachgym.experiments.scoring.statistics import Tally
from reachgym.experiments.scoring.summary import summarise


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    scenes = [
        of_log(blocked_road("first"), "one"),
        of_log(crashing_log("made"), "two", "=brake"),
        of_log(blocked_road("second"), "one"),
        crashing_log(),
        open_road(),
    ]
    config = RunConfig(("constant", "replay", "run_helpers:Halts"))
    return run_agents(scenes, config, tmp_path_factory.mktemp("pairs"))


def tally_of(logs):
    tally = Tally()
    for values in logs:
        tally.add(np.mean(values), len(values))
    return tally


def test_stress_scenes_count_as_clean_and_are_given_by_kind(results):
    replay = results.summary["agents"]["replay"]
    assert (replay["log_collisions"], replay["collisions_left_out"], replay["logs"]) == (2, 1, 4)
    assert (replay["collision_rate"], replay["clean_collision_rate"]) == (2 / 5, 1 / 4)
    ((kind, agents),) = results.summary["surprises"].items()
    found = [(a["episodes"], a["collisions"]) for a in agents.values()]
    assert (kind, found) == ("=brake", [(1, 1), (1, 1), (1, 0)])


def test_clean_progress_leaves_out_logs_that_pass_a_red_light(results):
    line = next(results.episodes())
    cases = [(0.2, True), (0.8, False), (1.0, None)]
    logs = [[line | {"progress": progress, "log_red_light": red}] for progress, red in cases]
    figures = summarise(["constant"], logs)["constant"]
    assert (figures["progress"], figures["clean_progress"]) == pytest.approx((2 / 3, 0.9))
    assert figures["log_red_lights"] == 1


def test_each_pair_has_its_difference_and_its_episodes(results):
    first, _, last = results.summary["comparisons"]
    assert [first[key] for key in ("agent", "minus", "episodes", "logs")] == [
        *("constant", "replay", 5, 4)
    ]
    assert first["differences"]["collision_rate"]["mean"] == 2 / 5
    assert (first["only_agent_collides"], first["only_other_collides"]) == (["first", "second"], [])
    assert last["only_agent_collides"] == ["made", "crashing"]
    scores = [a["score"] for a in results.summary["agents"].values()]
    assert first["differences"]["score"]["mean"] == pytest.approx(scores[0] - scores[1])
    with (results.folder / "differences.csv").open(newline="") as file:
        rows = [r for r in csv.DictReader(file) if r["other_agent"] == "replay"]
    found = [(row["file"], row["collision"], row["other_collision"]) for row in rows]
    assert found == [("first", "1", "0"), ("second", "1", "0")]


def test_copies_of_a_logs_episodes_add_no_certainty():
    values = np.random.default_rng(0).normal(size=12)
    found = difference(tally_of([[value] * 7 for value in values]), False)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert (found["low"], found["high"]) == pytest.approx(expected)
    assert tally_of([[1] * 7, [0] * 7, [0] * 7]).trials == 3


def test_the_error_of_unequal_logs_is_the_sandwich_estimate():
    logs = [[1, 0, 0], [1], [0, 0], [1, 1, 1, 0]]
    residuals = np.array([1 - 1.5, 1 - 0.5, 0 - 1.0, 3 - 2.0])
    assert tally_of(logs).error == pytest.approx(np.sqrt(4 / 3 * residuals @ residuals) / 10)


@pytest.mark.parametrize(
    ("rates", "together"), [((0.02, 0.0), 1), ((0.1, 0.03), 1), ((0.1, 0.04), 3)]
)
def test_intervals_of_rare_differences_hold_the_truth(rates, together):
    """Of 100 logs, some make only one agent collide, in `together` of their 3 scenes."""
    random, truth = np.random.default_rng(0), (rates[0] - rates[1]) * together / 3

    def holds():
        tally = Tally()
        for side in random.choice([1, -1, 0], 100, p=[*rates, 1 - sum(rates)]).tolist():
            tally.add(side * together / 3, 3)
        found = difference(tally, True)
        return found["low"] <= truth <= found["high"]

    assert np.mean([holds() for _ in range(600)]) >= 0.93
