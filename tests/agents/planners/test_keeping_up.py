"""The path that a road user keeps up, against motions whose future is known."""

import numpy as np
import pytest

from reachgym.agents.planners.mpc.others.keeping_up import keeping_up

TIMES = np.arange(-9, 21) / 10  # s from now
NOW = 9


def track_of(speeds, headings=0.0):
    velocities = speeds * np.exp(1j * (headings + 0 * TIMES))
    places = np.r_[0, np.cumsum(velocities[1:] + velocities[:-1]) / 20]
    places -= places[NOW]
    return np.c_[places.real, places.imag, np.angle(velocities), velocities.real, velocities.imag]


def after_two_seconds(track, walks=False, known=NOW + 1):
    valid = np.arange(NOW + 1)[None] > NOW - known
    return keeping_up(track[None, : NOW + 1].copy(), valid, np.array([walks]), 4)[0, -1]


def jittered(track, seed):
    rough = track.copy()
    rough[:, 3:] += np.random.default_rng(seed).normal(0, 0.2, (len(track), 2))
    return rough


def test_braking_shows_through_jitter_and_jitter_alone_is_no_braking():
    steady, braking = track_of(8.0), track_of(8 - 3 * TIMES)
    ends = [[after_two_seconds(jittered(t, s))[0] for s in range(200)] for t in (steady, braking)]
    assert np.median(ends[0]) == pytest.approx(16, abs=0.2)
    assert np.median(ends[1]) < 13.5  # 10 m is true, and 16 m is its present speed


def test_one_wild_frame_of_a_rough_track_is_no_manoeuvre():
    for frame in range(2, 4):  # those that only the longer span holds
        track = jittered(track_of(8.0), 0)
        calm = after_two_seconds(track)
        track[frame, 3] += 6
        assert after_two_seconds(track) == pytest.approx(calm, abs=0.3)


@pytest.mark.parametrize("side", [1, -1])
def test_a_bend_goes_on_to_its_side_and_fades(side):
    circle = 5 / 0.3 * (1 - np.cos(0.6))
    assert 0.5 * circle < side * after_two_seconds(track_of(5.0, side * 0.3 * TIMES))[1] < circle


def test_a_person_goes_towards_where_they_face_even_if_the_box_is_flipped():
    track = track_of(1.5)
    assert after_two_seconds(track, walks=True) == pytest.approx([3, 0])
    track[:, 2] = 0.6
    x, y = after_two_seconds(track, walks=True)
    assert 0.3 < np.arctan2(y, x) < 0.6
    track[:, 2] -= np.pi
    assert after_two_seconds(track, walks=True) == pytest.approx([x, y])


def test_frames_that_were_not_seen_are_not_read():
    track = track_of(8.0)
    for known in range(1, NOW + 1):
        hidden = track.copy()
        hidden[: NOW + 1 - known] = np.nan
        assert after_two_seconds(hidden, known=known) == pytest.approx([16, 0])
