"""A released name and seed keeps its scene."""

import hashlib

import numpy as np
import pytest

from reachgym import open_scenes

# Of the first six scenes of each kind, in mm, as its first release made them.
DIGESTS = {
    "mixed": "b68a3942a891ea0f",
    "hard": "278ce0c36194abbb",
    "intersection": "b8920abe4321274b",
    "signals": "685153af5bf5bd1a",
    "stop-signs": "ba9276031f794627",
    "street": "67ac01b12e139430",
    "highway": "8b793753d0493b1f",
    "merge": "9fa83b931e5f586e",
    "city": "3e8bb03ceeb0aff6",
    "restless": "4352449c0d0a736d",
    "brisk": "b4335a7ee04c7fde",  # the shipped weights are trained on this kind
}


@pytest.mark.parametrize("kind", DIGESTS)
def test_a_released_kind_keeps_its_scenes(kind):
    digest, source = hashlib.sha256(), open_scenes(f"generated:{kind}:6")
    for scene in map(source.load, range(6)):
        tracks, roads, lights = scene.tracks, scene.roads, scene.lights
        for array in (
            *(tracks.ids, tracks.types, tracks.sizes, tracks.states, tracks.valid),
            *(roads.points, roads.offsets, roads.types, lights.positions, lights.states),
        ):
            digest.update(np.rint(array * 1000.0).astype("<i8").tobytes())
        linked = len(roads.links) or roads.speed_limits.any()
        assert kind in ("city", "restless", "brisk") or not linked
    assert digest.hexdigest()[:16] == DIGESTS[kind]
