"""Stress scenes are dangerous, avoidable and possible, and nothing gives them away."""

import numpy as np
import pytest
from env_helpers import make, mover, outline, run, scene_of, with_tracks

from reachgym import ReachgymError, SceneError, open_scenes
from reachgym._arrays import wrap
from reachgym.envs.stress.kinds import KINDS
from reachgym.envs.stress.making import SCENES_A_LOG, NoSurprise, surprises
from reachgym.scenes.roads import RoadType
from reachgym.scenes.tracks import TrackType

V1 = "reachgym/Drive-v1"
# Two lanes eastwards, one westwards, and a street that crosses them at x = 45.
TOWN = [
    *((RoadType.LANE, [(-200, y), (300, y)]) for y in (0.0, -3.6)),
    (RoadType.LANE, [(300, 3.6), (-200, 3.6)]),
    (RoadType.LANE, [(47, -100), (47, 100)]),
    (RoadType.LANE, [(43, 100), (43, -100)]),
    *(
        (RoadType.ROAD_EDGE, [(far, y), (x, y), (x, 20 * y)])
        for far, x in ((-200, 40), (300, 50))
        for y in (-5.4, 5.4)
    ),
]
EGO = mover(0, 0, 8.03, size=(5.0, 2.2))
FOLLOWERS = [mover(-13, 0, 8.03, size=(4.413, 1.907)), mover(-26, 0, 8.03, size=(4.6, 2.0))]


def noisy(scene, seed=0):
    """With label noise on all but the ego, in single precision, as Waymo's logs have."""
    states = scene.tracks.states.copy()
    states[1:, :, :3] += np.random.default_rng(seed).normal(0, 0.004, states[1:, :, :3].shape)
    states = states.astype(np.float32).astype(float)
    states[:, 1:, 3:] = np.diff(states[..., :2], axis=1) / 0.1
    return with_tracks(scene, states=states)


@pytest.fixture(scope="module")
def town():
    walker = mover(10, 8, 1.3, size=(0.8, 0.7), kind=TrackType.PEDESTRIAN, absent=range(4))
    return noisy(scene_of(EGO, *FOLLOWERS, walker, mover(20, -9), roads=TOWN, name="town"))


@pytest.fixture(scope="module")
def made(town):
    """Pairs of a log and a surprise: every kind in the town, and what generated logs give."""
    pairs = [(town, surprises(town, [kind])[0]) for kind in KINDS]
    source = open_scenes("generated:5")
    for log in map(source.load, range(len(source))):
        try:
            pairs += [(log, surprise) for surprise in surprises(log)]
        except NoSurprise:
            continue
    assert len(pairs) > len(KINDS) + 2 * len(source)
    return pairs


def shape(scene, row, step):
    return outline(scene.tracks.states[row, step], scene.tracks.sizes[row])


def overlaps(scene, row):
    """The others whom a road user touches at some step."""
    tracks = scene.tracks
    near = np.linalg.norm(tracks.states[..., :2] - tracks.states[row, :, :2], axis=-1) < 8
    return {
        other
        for other, step in np.argwhere(near & tracks.valid & tracks.valid[row]).tolist()
        if other != row
        and shape(scene, row, step).intersection(shape(scene, other, step)).area > 0.1
    }


def logged_rows(log, scene):
    """The row in `scene` of each road user of the log, found by its first logged state."""
    first = log.tracks.valid.argmax(axis=1)
    return [
        int(np.flatnonzero((scene.tracks.states[:, step] == state[step]).all(axis=1))[0])
        for state, step in zip(log.tracks.states, first, strict=True)
    ]


def assert_avoidable(surprise):
    scene, seen = surprise.scene, surprise.timing.seen
    observations, steps = run(make(scene, V1), lambda step: surprise.escape[step])
    assert not any(step[3]["collision"] or step[3]["offroad"] for step in steps)
    assert observations[-1]["time_left"][0] == pytest.approx(0)
    for obs in observations:  # it does nothing about the surprise until 0.3 s after it shows
        if (step := round(obs["time"][0] * 10)) <= seen + 3:
            logged = scene.tracks.states[scene.ego, step]
            assert np.hypot(*(obs["ego"][:2] - logged[:2])) < 0.7
            assert abs(obs["ego"][3] - np.hypot(*logged[3:])) < 0.7


def test_the_logged_ego_hits_the_culprit_and_the_escape_hits_nobody(made):
    for _, surprise in made:
        scene, after = surprise.scene, range(surprise.timing.seen + 4, surprise.scene.steps)
        assert any(
            shape(scene, scene.ego, t).intersects(shape(scene, surprise.row, t)) for t in after
        )
        assert_avoidable(surprise)


def test_the_slack_is_what_the_ego_can_wait(made):
    """In the town the ego goes straight, so that braking is worked out by hand."""

    def collides(surprise, brake):
        def action(step):
            return np.array([-1.0 if 10 + step >= brake else 0.0, 0.0], np.float32)

        return run(make(surprise.scene, V1), action)[1][-1][1]

    for _, surprise in made[: len(KINDS)]:
        seen, _, slack = surprise.timing
        assert not collides(surprise, seen + 3 + slack)
        assert collides(surprise, seen + 3 + slack + 4)
    assert len({surprise.timing.slack for _, surprise in made}) > 4


def test_followers_brake_where_their_log_would_run_into_the_escape(town, made):
    surprise = made[0][1]
    assert run(make(town, V1), lambda step: surprise.escape[step])[1][-1][1]
    first, second = logged_rows(town, surprise.scene)[1:3]
    for step in range(town.steps):
        assert shape(surprise.scene, first, step).distance(shape(surprise.scene, second, step)) > 0
    assert np.abs(surprise.scene.tracks.states[first, :, 1]).max() < 0.05


def test_those_who_step_out_from_cover_are_hidden_until_they_are_seen(made):
    for _, surprise in made[: len(KINDS)]:
        if KINDS[surprise.scene.surprise].hidden:
            env = make(surprise.scene, V1, perception="occluded")
            observations, _ = run(env, lambda step, s=surprise: s.escape[step], seed=0)
            own = surprise.scene.tracks.ids[surprise.row]
            sees = [obs["track_valid"][obs["track_id"] == own, -1].any() for obs in observations]
            assert not sees[surprise.onset - 10]
            assert sees[surprise.timing.seen - 10]


def test_motion_is_possible(made):
    for _, surprise in made:
        tracks, row = surprise.scene.tracks, surprise.row
        assert tracks.valid[row, surprise.onset :].all()
        assert overlaps(surprise.scene, row) <= {surprise.scene.ego}
        x, y, heading = tracks.states[row, surprise.onset - 4 :: 4, :3].T
        vx, vy = np.diff(x) / 0.4, np.diff(y) / 0.4
        assert np.hypot(np.diff(vx), np.diff(vy)).max() / 0.4 < 10.5
        if tracks.types[row] == TrackType.PEDESTRIAN:
            assert np.hypot(vx, vy).max() < 4.3
        elif tracks.types[row] == TrackType.VEHICLE:  # it turns only as it rolls
            assert (np.abs(wrap(np.diff(heading))) < 0.4 * np.hypot(vx, vy) / 2.5 + 0.08).all()


def test_the_log_is_untouched_until_the_surprise(made):
    for log, surprise in made:
        scene, rows = surprise.scene, logged_rows(log, surprise.scene)
        assert surprise.added == (surprise.row not in rows)
        assert len(scene.tracks) - len(rows) <= surprise.added + KINDS[scene.surprise].hidden
        for own, row in enumerate(rows):
            last = surprise.onset if row == surprise.row else surprise.timing.seen + 3
            until = slice(None if own == log.ego else last + 1)
            assert (scene.tracks.states[row, until] == log.tracks.states[own, until]).all()
            assert (scene.tracks.valid[row, until] == log.tracks.valid[own, until]).all()
        assert rows == sorted(rows)
        assert rows[log.ego] == scene.ego
        assert (scene.tracks.sizes[rows] == log.tracks.sizes).all()
        assert (scene.roads, scene.lights, scene.notes) == (log.roads, log.lights, log.notes)
        assert scene.log == log.name
    assert not all(surprise.added for _, surprise in made)


def test_names_ids_and_rows_tell_nothing(town, made):
    for log, surprise in made:
        scene = surprise.scene
        assert scene.name.removeprefix(f"{log.name}~").isdigit()
        assert scene.tracks.ids.tolist() == list(range(len(scene.tracks)))
        assert not make(scene, V1).reset()[1]["past"].surprise
    added = [(s.row, len(s.scene.tracks)) for _, s in made if s.added]
    assert 0.25 < np.mean([row / (count - 1) for row, count in added]) < 0.75
    firsts = {surprises(town, ["brake", "walk-out"], seed)[0].scene.surprise for seed in range(6)}
    assert firsts == {"brake", "walk-out"}


def roughness(states):
    return np.abs(np.diff(states[..., :2], 2, axis=-2)).mean(axis=(-1, -2))


def test_an_added_road_user_is_labelled_like_the_rest(town, made):
    for _, surprise in made[: len(KINDS)]:
        states = surprise.scene.tracks.states[surprise.row, surprise.onset - 10 : surprise.onset]
        assert (states[:, :3].astype(np.float32) == states[:, :3]).all()
        assert np.allclose(states[1:, 3:], np.diff(states[:, :2], axis=0) / 0.1, atol=1e-3)
        if surprise.scene.tracks.types[surprise.row] != TrackType.CYCLIST:
            assert 0.5 < roughness(states) / roughness(town.tracks.states[1]) < 2
        assert len(np.unique(surprise.scene.tracks.sizes, axis=0)) == len(surprise.scene.tracks)
    walker = made[list(KINDS).index("walk-out")][1]
    assert walker.scene.tracks.valid[walker.row].argmax() == 4


def test_a_car_that_will_pull_out_is_as_still_as_the_parked_ones():
    log = noisy(scene_of(EGO, FOLLOWERS[0], mover(20.1, -9.3), roads=TOWN))
    states = log.tracks.states.copy()
    states[2] = states[2, 0] * (1, 1, 1, 0, 0)
    (surprise,) = surprises(with_tracks(log, states=states), ["pull-out"])
    before = surprise.scene.tracks.states[surprise.row, : surprise.onset + 1]
    assert surprise.added
    assert (before == before[0]).all()


def test_the_seed_alone_picks_the_scenes(town):
    scenes = [surprise.scene for surprise in surprises(town, seed=3)]
    assert len({scene.surprise for scene in scenes}) == len(scenes) == SCENES_A_LOG
    (alone,) = surprises(town, [scenes[0].surprise], seed=3)
    assert alone.scene.tracks == scenes[0].tracks
    assert surprises(town, [scenes[0].surprise], seed=4)[0].scene.tracks != scenes[0].tracks


def test_a_log_with_no_map_and_nobody_else():
    found = surprises(scene_of(EGO, roads=[]))
    assert len(found) == SCENES_A_LOG
    for surprise in found:
        assert_avoidable(surprise)


def test_faulty_tracks_do_no_harm():
    ego = mover(0, 0, 8.03, absent=[30, 31, 80])
    ghosts = mover(30, 3, size=(0, 0)), mover(9, 9, absent=range(91)), mover(15, -3.6, 7)
    log = scene_of(ego, *ghosts, roads=[*TOWN, (RoadType.LANE, [(20, 0)])])
    states = log.tracks.states.copy()
    states[3, 60:, 0] += 9e7
    for surprise in surprises(with_tracks(log, states=states), ["cut-in", "walk-out"]):
        assert not run(make(surprise.scene, V1), lambda step, s=surprise: s.escape[step])[1][-1][1]


def test_a_log_that_gives_nothing_says_why(made):
    for log, kinds, reason in [
        (scene_of(mover(0)), KINDS, "made: the ego does not drive faster"),
        (scene_of(mover(0, 0, -5)), KINDS, "the ego does not drive faster"),
        (scene_of(EGO, steps=15), KINDS, "too short"),
        (scene_of(EGO, roads=[]), ["cross"], "no surprise that was tried"),
        (scene_of(EGO, mover(14)), ["brake"], "collides already"),
        (made[0][1].scene, KINDS, "a surprise already"),
    ]:
        with pytest.raises(SceneError, match=reason):
            surprises(log, list(kinds))
    with pytest.raises(ReachgymError, match="unknown kind 'meteor'"):
        surprises(made[0][0], ["meteor"])


def test_real_logs(data):
    source = open_scenes(data / "interactive" / "tune")
    found = [surprise for index in range(3) for surprise in surprises(source.load(index))]
    assert len(found) >= 6
    for surprise in found:
        assert_avoidable(surprise)
