"""Contacts that last a single frame, against exact geometry."""

import numpy as np
from env_helpers import STREET, mover
from planner_helpers import SIZE, box_at, past_on, prediction_of, situation_at

from reachgym.agents.planners.mpc.others.modes import modes_of
from reachgym.agents.planners.mpc.rollout import COLUMNS, apply, course_of, first_row
from reachgym.agents.planners.mpc.traffic import FAULT, FINDINGS, SKIP, meet, traffic_on
from reachgym.agents.planners.mpc.weights import Weights
from reachgym.agents.planners.route.route import find_route

CYCLE = np.array([1.8, 0.6])


def test_a_corner_that_is_clipped_between_two_samples_is_a_fault():
    situation, random = situation_at(), np.random.default_rng(0)
    route = find_route(past_on(STREET), situation)
    course, path = course_of(route, situation), np.zeros((31, COLUMNS))
    path[0] = first_row(route, situation)
    for frame in range(30):
        apply(course, path, frame, 0.0, 0.0)
    egos, between, clear = [box_at(row, SIZE) for row in path], 0, 0
    for _ in range(300):  # a cyclist crosses at 6 m/s, just before the ego or not quite
        x, y = random.uniform(15, 19), random.uniform(-8, -5)
        places = [np.array([x, y + 0.6 * frame, np.pi / 2]) for frame in range(31)]
        gaps = np.array([e.distance(box_at(p, CYCLE)) for e, p in zip(egos, places, strict=True)])
        modes = modes_of(prediction_of(mover(x, y, 6, np.pi / 2, size=CYCLE)), np.arange(1))
        found = np.zeros((1, FINDINGS))
        meet(course, traffic_on(route, modes, path[0], 30, Weights()), Weights(), path, found)
        if gaps.min() == 0:
            assert found[0, FAULT] == 1
            between += gaps[::SKIP].min() > 0.1
        elif gaps.min() > 0.15:
            assert found[0, FAULT] == 0
            clear += 1
    assert between >= 5
    assert clear >= 50
