"""Calibrated tubes and a keep-out warning for your own tracks, with no env."""

import numpy as np

import reachgym

# One car, seen every 0.1 s for 8 s, that drives along x at 8 m/s: x, y, heading, vx, vy.
times = 0.1 * np.arange(81)
states = np.zeros((1, len(times), 5))
states[0, :, 0], states[0, :, 3] = 8 * times, 8
tracks = reachgym.Tracks(
    ids=np.array([7]),
    types=np.array([reachgym.TrackType.VEHICLE]),
    sizes=np.array([[4.5, 2.0]]),
    states=states,
    valid=np.ones((1, len(times)), bool),
)

monitor = reachgym.KeepOutMonitor([(70, -20), (90, -20), (90, 20), (70, 20)], miss_rate=0.01)
for step in range(5, tracks.steps, 5):
    for alert in monitor.check(tracks.history(step), step):
        print(f"at {times[step]:.1f} s: track {alert.track} may enter in {alert.seconds:.1f} s")
