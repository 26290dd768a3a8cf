"""Tracks with known motion, for the pipeline's tests."""

import numpy as np

from reachgym.scenes.tracks import Tracks


def tracks_from(positions, types=None, valid=None):
    """Tracks through `positions` (N, T, 2), with backward differences as velocities."""
    positions = np.asarray(positions, float)
    velocity = np.diff(positions, axis=1) / 0.1
    velocity = np.concatenate([velocity[:, :1], velocity], axis=1)
    heading = np.arctan2(velocity[..., 1], velocity[..., 0])
    count = len(positions)
    return Tracks(
        np.arange(count),
        np.ones(count, int) if types is None else types,
        np.tile([4.5, 2.0], (count, 1)),
        np.dstack([positions, heading, velocity]),
        np.ones(positions.shape[:2], bool) if valid is None else valid,
    )


def convoy(rng, steps, roughness, count=4):
    """Cars side by side at about 10 m/s, whose velocities take a random walk."""
    velocity = [10.0, 0.0] + roughness * rng.normal(0, [0.1, 0.03], (count, steps, 2)).cumsum(1)
    lanes = np.column_stack([np.zeros(count), 8.0 * np.arange(count)])
    return tracks_from(lanes[:, None] + 0.1 * velocity.cumsum(axis=1))


def stream(pipeline, tracks, ego=0, roads=None):
    """Observe every half second of one scene, and return the predictions."""
    pipeline.reset(roads)
    return [pipeline.observe(tracks.history(s), s, ego) for s in range(5, tracks.steps, 5)]


def misses(predictions, tracks, k):
    """Whether each guarded road user (moments, N) left tube `k`, judged by shapely."""
    import shapely

    return np.array(
        [
            [
                not shapely.intersects_xy(
                    p.tubes.geometry(row, k), *tracks.states[track, p.step + 5 * k + 5, :2]
                )
                for row, track in enumerate(p.ids[p.guarded])
            ]
            for p in predictions
            if p.step + 5 * k + 5 < tracks.steps
        ]
    )
