import numpy as np
import shapely

from reachgym.scenes.generator.airfield import generate_taxi


def test_a_seed_gives_one_airfield():
    (tracks, runway), (again, same) = generate_taxi(1), generate_taxi(1)
    assert tracks == again
    assert np.array_equal(runway, same)
    assert tracks != generate_taxi(2)[0]


def test_aircraft_start_clear_and_then_cross_hold_or_pass_by():
    outcomes = []
    for seed in range(25):
        tracks, runway = generate_taxi(seed)
        assert 301 <= tracks.steps <= 401
        assert tracks.valid.all()
        positions = tracks.states[..., :2]
        distance = shapely.distance(shapely.Polygon(runway), shapely.points(positions))
        speed = np.linalg.norm(np.diff(positions[:, ::10], axis=1), axis=-1)
        assert distance[:, :50].min() > 0
        assert speed.max() < 14
        assert np.abs(np.diff(speed)).max() < 2.5
        apart = np.linalg.norm(positions[:, None] - positions, axis=-1).min(axis=-1)
        assert apart[np.triu_indices(len(tracks), 1)].min() > tracks.sizes.max()
        for nearest, last, length in zip(
            distance.min(axis=1), speed[:, -1], tracks.sizes[:, 0], strict=True
        ):
            assert nearest == 0 or nearest > length / 2
            outcomes.append("cross" if nearest == 0 else "hold" if last < 0.2 else "pass")
    assert min(map(outcomes.count, ("cross", "hold", "pass"))) > 0.15 * len(outcomes)
