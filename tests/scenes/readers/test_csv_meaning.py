"""Tables whose columns do not mean what they seem to: each gives the true motion, or its cause."""

import numpy as np
import pytest
from scenes_helpers import load, refusal

from reachgym import TrackType
from reachgym._arrays import wrap
from reachgym.scenes.notes import safety_notes

VEHICLE, PEDESTRIAN, CYCLIST, OTHER = TrackType
NAMES = ("car", "car", "pedestrian", "bicycle")
SIZES = np.array([(4.5, 1.8), (4.0, 1.7), (0.6, 0.5), (1.8, 0.6)])
STEPS = np.arange(41) / 10


def truth(times):
    """(4, T, 5): a car in a bend, one going straight, a walker, and a cyclist."""
    t = np.asarray(times, float)
    turn = 0.4 + 0.3 * t
    bend = (30 * np.sin(turn), 9 - 30 * np.cos(turn), turn, 9 * np.cos(turn), 9 * np.sin(turn))
    lines = [
        (x + vx * t, y + vy * t, np.arctan2(vy, vx) + 0 * t, vx + 0 * t, vy + 0 * t)
        for x, y, vx, vy in ((60, 5, -12, -5), (3, 20, 0.5, -1.2), (-9, -9, -1, 5))
    ]
    return np.array([bend, *lines]).transpose(0, 2, 1)


def columns(times=STEPS, without=""):
    """The clean table, by title."""
    rows = np.repeat(range(4), len(times))
    table = {"id": rows, "time": np.tile(times, 4), "type": np.array(NAMES, object)[rows]}
    table |= zip(("x", "y", "heading", "vx", "vy"), truth(times).reshape(-1, 5).T, strict=True)
    table |= {"length": SIZES[rows, 0], "width": SIZES[rows, 1]}
    return {title: cells for title, cells in table.items() if title not in without.split()}


def text(table, keep=slice(None)):
    cells = (np.asarray(column)[keep] for column in table.values())
    return "\n".join(",".join(map(str, row)) for row in [table, *zip(*cells, strict=True)]) + "\n"


def changed(table=None, /, **changes):
    """Each change is a function of the column, or a new title and such a function."""
    table = dict(table or columns())
    for title, change in changes.items():
        new, change = change if isinstance(change, tuple) else (title, change)
        table[title] = change(table[title])
        table = {new if key == title else key: cells for key, cells in table.items()}
    return table


def scaled(factor, titles, table=None):
    return changed(table, **dict.fromkeys(titles.split(), lambda values: values * factor))


def same(values):
    return values


def moved_ahead(share, table=None):
    table = table or columns()
    ahead = share * table["length"] * (table["type"] == "car")
    cos, sin = np.cos(table["heading"]), np.sin(table["heading"])
    return table | {"x": table["x"] + ahead * cos, "y": table["y"] + ahead * sin}


@pytest.fixture
def read(tmp_path):
    return lambda table, *keep: load(
        tmp_path / "a.csv", table if isinstance(table, str) else text(table, *keep)
    )


def assert_true(scene, atol=0.02, speed=0.25):
    tracks = scene.tracks
    assert tracks.valid.shape == (4, 41)
    assert tracks.valid.all()
    error = tracks.states - truth(STEPS)
    assert np.abs(error[..., :2]).max() < atol
    assert np.abs(wrap(error[..., 2])).max() < 0.03
    assert np.abs(error[..., 3:]).max() < speed
    np.testing.assert_allclose(tracks.sizes, SIZES)
    assert tracks.types.tolist() == [VEHICLE, VEHICLE, PEDESTRIAN, CYCLIST]


def warned(scene):
    return " | ".join(safety_notes(scene))


AT_25 = columns(np.arange(101) / 25)
BARE = columns(without="vx vy")
FEET = 1 / 0.3048


def frames(title, table=AT_25):
    return changed(table, time=(title, lambda t: np.rint(25 * t).astype(int) + 7))


def dated(form):
    return changed(time=lambda times: [form(t) for t in times])


def past_midnight(t):
    return f"23:59:{58 + t:04.1f}" if t < 2 else f"00:00:{t - 2:04.1f}"


MENDED = {  # the table, and words of the warning; none where nothing is guessed
    "frames with velocities": (frames("frame"), "25 Hz"),
    "frames called time": (frames("time"), "25 Hz"),
    "frames called steps": (frames("step"), "25 Hz"),
    "frames called ms": (frames("time_ms"), "25 Hz"),
    "frames with a rate": (frames("Frame (25 fps)", columns(AT_25["time"][:101], "vx vy")), ""),
    "frames with a column of rates": (frames("frame") | {"fps": [25] * 404}, ""),
    "ms without a unit": (scaled(1e3, "time", BARE), "in ms"),
    "ms called s": (changed(BARE, time=("time_s", lambda t: 1.7e12 + 1e3 * t)), "in ms"),
    "s called ms": (changed(BARE, time=("timestamp_ms", same)), "in s"),
    "s called steps": (changed(BARE, time=("timestep", same)), "in s"),
    "ns since 1970": (
        changed(BARE, time=lambda t: np.rint(t * 1e9).astype(int) + 17 * 10**17),
        "ns",
    ),
    "dates": (dated(lambda t: f"2024-05-31T12:00:{t:06.3f}Z"), ""),
    "times of day": (dated(past_midnight), ""),
    "km/h": (scaled(3.6, "vx vy"), "km/h"),
    "mph": (scaled(1 / 0.44704, "vx vy"), "mph"),
    "positions in feet": (scaled(FEET, "x y"), "positions are read in ft"),
    "positions in cm": (scaled(100, "x y"), "positions are read in cm"),
    "all in feet": (scaled(FEET, "x y vx vy length width"), "sizes and positions are read in ft"),
    "all in mm": (scaled(1e3, "x y vx vy length width"), "sizes and positions are read in mm"),
    "sizes in cm": (scaled(100, "length width"), "sizes are read in cm"),
    "sizes swapped": (changed(length=("Width", same), width=("Length", same)), "swapped"),
    "compass": (changed(heading=lambda h: (90 - np.degrees(h)) % 360), "clockwise from north"),
    "compass in rad": (changed(heading=lambda h: np.pi / 2 - h), "radians clockwise from north"),
    "clockwise": (changed(heading=("yaw_deg", lambda h: -np.degrees(h))), "clockwise from x"),
    "from north": (changed(heading=lambda h: h - np.pi / 2), "anticlockwise from north"),
    "back to front": (changed(heading=lambda h: h + np.pi), "from -x"),
    "radians called degrees": (changed(heading=("heading_deg", same)), "in radians"),
    "degrees called radians": (changed(heading=("heading_rad", np.degrees)), "in degrees"),
    "headings of 0": (scaled(0, "heading"), "headings contradict"),
    "velocities of 0": (scaled(0, "vx vy"), "velocities contradict"),
    "velocities swapped": (changed(vx=("VY", same), vy=("VX", same)), "velocities contradict"),
    "velocities in the car's axes": (
        columns() | {"vx": np.hypot(columns()["vx"], columns()["vy"]), "vy": np.zeros(164)},
        "velocities contradict",
    ),
    "fillers among headings": (
        changed(heading=lambda h: np.where(np.arange(164) % 7, h, -999)),
        "fillers",
    ),
    "fronts": (moved_ahead(0.5), "of their fronts"),
    "NGSIM's classes": (columns() | {"type": np.repeat([2, 3, 7, 1], 41)}, "not Waymo's"),
    "Waymo's classes": (columns() | {"type": np.repeat([1, 1, 2, 3], 41)}, "read as Waymo's"),
    "German": (columns() | {"type": np.repeat(["Pkw", "Pkw", "Fußgänger", "Rad"], 41)}, "guessed"),
    "moving others": (columns() | {"type": ["unknown"] * 164}, "guessed"),
    "no types": (columns(without="type"), "by their size"),
    "one name for two": (
        columns() | {"type": np.repeat(["AGENT", "truck_bus", *["pedestrian/bicycle"] * 2], 41)},
        "guessed",
    ),
    "nuScenes' names": (
        changed(type=lambda names: [f"vehicle.{n}".replace("vehicle.p", "human.p") for n in names]),
        "",
    ),
}


@pytest.mark.parametrize("form", MENDED)
def test_a_table_gives_the_true_motion_and_warns_of_the_guess(read, form):
    table, words = MENDED[form]
    scene = read(table)
    assert_true(scene)
    assert words in warned(scene)


@pytest.mark.parametrize("noise", [0, 0.03, 0.3])
def test_a_sound_table_is_left_alone(read, noise):
    table, random = columns(), np.random.default_rng(0)
    table = changed(table, **dict.fromkeys("xy", lambda v: v + random.normal(0, noise, 164)))
    scene = read(table | {"ego": (table["id"] == 0) * 1})
    assert_true(scene, atol=1e-9 + 4 * noise, speed=1e-9)
    assert warned(scene) == "there is no map"


def test_a_centre_that_slips_in_turns_and_a_car_that_reverses_are_left_alone(read):
    table = moved_ahead(0.28)  # the bend's car rolls about its rear axle
    np.testing.assert_allclose(read(table).tracks.states[..., 0].ravel(), table["x"])
    back = {"id": [1] * 41, "t": STEPS, "x": 5 - 2 * STEPS, "y": [3] * 41, "yaw_deg": [0] * 41}
    assert not read(back).tracks.states[..., 2].any()


@pytest.mark.parametrize(("title", "share"), [("{}_front", 0.5), ("rear_axle_{}", -0.28)])
@pytest.mark.parametrize("without", ["", "heading"])
def test_a_point_that_the_title_names_is_centred(read, title, share, without):
    table = changed(moved_ahead(share), **{axis: (title.format(axis), same) for axis in "xy"})
    table.pop(without, None)
    states = read(table, slice(41, 82)).tracks.states[0]
    np.testing.assert_allclose(states, truth(STEPS)[1], atol=1e-9)


def test_a_point_behind_the_centre_is_named(read):
    assert "behind the vehicles' centres" in warned(read(moved_ahead(-0.3)))


def test_highd_boxes(read):
    table = {"id": [1] * 41, "time": STEPS, "x": 10 + 30 * STEPS, "y": [20] * 41}
    tracks = read(table | {"width": [12] * 41, "height": [2.5] * 41}).tracks
    assert tracks.sizes.tolist() == [[12, 2.5]]
    assert tracks.states[0, 0, :2].tolist() == [16, 21.25]
    tracks = read(table | {"width": [1.8] * 41, "height": [1.5] * 41}).tracks
    assert (tracks.sizes.tolist(), tracks.states[0, 0, 0]) == ([[4.6, 1.8]], 10)


@pytest.mark.parametrize("titles", [("Longitude", "Latitude"), ("x", "y"), ("x (deg)", "y (deg)")])
def test_longitude_and_latitude(read, titles):
    # At 45° a degree is 78,847 m to the east and 111,132 m to the north.
    start = truth([0])[0, 0, :2]
    table = changed(
        x=(titles[0], lambda x: 7 + (x - start[0]) / 78_847),
        y=(titles[1], lambda y: 45 + (y - start[1]) / 111_132),
        heading=lambda h: 90 - np.degrees(h),
    )
    table[titles[0]][50] = table[titles[1]][50] = 0  # no fix
    tracks = read(table).tracks
    assert np.argwhere(~tracks.valid).tolist() == [[1, 9]]
    error = (tracks.states + np.r_[start, 0, 0, 0] - truth(STEPS))[tracks.valid]
    assert np.abs(wrap(error[:, 2])).max() < 1e-9
    assert np.abs(error[:, :2]).max() < 0.01


@pytest.mark.parametrize("jitter", [0.002, 0.02])
@pytest.mark.parametrize("only_the_stamps", [False, True])
def test_jitter(read, jitter, only_the_stamps):
    times = STEPS + np.r_[0, np.random.default_rng(1).uniform(-jitter, jitter, 40)]
    table = columns(STEPS if only_the_stamps else times, "vx vy") | {"time": np.tile(times, 4)}
    scene = read(table)
    assert_true(scene, speed=0.3)
    assert "off the steps" in warned(scene)


def test_each_track_has_its_own_rate(read):
    times = np.arange(201) / 50
    tick = np.arange(201)
    keep = np.concatenate([tick % 2 == 0, tick % 5 == 0, tick % 50 == 0, tick % 25 == 0])
    assert_true(read(columns(times), keep))
    slowing = np.tile(np.where(tick <= 150, tick % 5 == 0, tick % 10 == 0), 4)
    assert_true(read(columns(times), slowing))


def test_a_track_that_flickers_is_not_bridged(read):
    seen = ~np.isin(np.arange(164), [3, 5, 7, 9, 20, 21])
    np.testing.assert_array_equal(read(columns(), seen).tracks.valid.ravel(), seen)


def test_samples_with_no_beat_leave_no_holes(read):
    times = np.r_[0, np.sort(np.random.default_rng(2).uniform(0, 4, 50)), 4]
    assert_true(read(columns(times)), atol=0.05)


def test_a_track_that_enters_late_or_comes_back_has_its_speed(read):
    step = np.tile(np.arange(41), 4)
    tracks = read(columns(without="vx vy heading"), (step < 1) | (step > 25)).tracks
    np.testing.assert_allclose(tracks.states[:, 26], truth(STEPS)[:, 26], atol=0.15)
    tracks = read(BARE, (BARE["id"] == 0) | (step > 25)).tracks
    np.testing.assert_allclose(tracks.states[1:, 26], truth(STEPS)[1:, 26])


@pytest.mark.parametrize(
    "filler", [(0, 0), (-1, -1), (-9999, -9999), (9999, 3), (3.4028235e38,) * 2]
)
def test_fillers_are_no_road_users(read, filler):
    table = columns(without="vx vy")
    absent = np.isin(np.arange(164), [20, *range(41, 61), *range(110, 123)])
    table["x"][absent], table["y"][absent] = filler
    scene = read(table)
    np.testing.assert_array_equal(scene.tracks.valid.ravel(), ~absent)
    assert np.abs(scene.tracks.states - truth(STEPS))[scene.tracks.valid].max() < 0.3
    assert "fillers" in warned(scene)


@pytest.mark.parametrize("cells", ["-1,-1,-1,-1", "999,999,4,2", "-10000,-10000,4,2", "0,0,4,2"])
def test_a_track_of_fillers_is_absent_and_never_the_ego(read, cells):
    rows = [f"1,{t},{t},800,4,2" for t in STEPS[:30]]
    scene = read("\n".join(["id,t,x,y,length,width", *rows, *(f"2,{t},{cells}" for t in STEPS)]))
    assert (scene.ego, scene.tracks.valid.sum(axis=1).tolist()) == (0, [30, 0])


def test_a_compass_is_likelier_than_reversing(read):
    table = {"id": [1] * 41, "t": STEPS, "x": -STEPS, "y": STEPS + 1, "heading": [315] * 41}
    assert read(table).tracks.states[0, :, 2] == pytest.approx(0.75 * np.pi)


def test_a_road_user_may_be_where_fillers_are(read):
    for x in (5 * (STEPS - 2), (STEPS - 2).clip(0) ** 2, 0 * STEPS, 990 + 10 * STEPS):
        assert read({"id": [1] * 41, "t": STEPS, "x": x, "y": 0 * x}).tracks.valid.all()


@pytest.mark.parametrize("size", [0, -1, 9999, 45, "inf"])
def test_a_size_that_cannot_be_gives_way_to_the_usual_one(read, size):
    table = columns()
    for title in ("length", "width"):
        table[title] = np.where(table["id"] == 2, size, table[title].astype(object))
    scene = read(table)
    assert scene.tracks.sizes[1:3].tolist() == [[4.0, 1.7], [0.8, 0.8]]
    assert "impossible" in warned(scene)


def test_types_from_speed_alone(read):
    table = columns(without="length width") | {"type": np.repeat(["a", "2", "b", "cone"], 41)}
    assert read(table).tracks.types.tolist() == [VEHICLE, VEHICLE, PEDESTRIAN, VEHICLE]
    rows = "".join(f"{n},0,{n},7,{name},\n" for n, name in enumerate(("a", "cone", "post"), 5))
    scene = read(STANDING + rows)
    assert scene.tracks.types.tolist() == [VEHICLE, VEHICLE, OTHER, OTHER]
    assert "not guarded: ['post']" in warned(scene)


STANDING = "id,t,x,y,type,\n" + "".join(f"1,{t},{9 * t},1,a,\n" for t in STEPS)
HEADER, *ROWS = text(columns()).splitlines()
IN_FEET = text(scaled(1e3, "time", scaled(FEET, "x y", scaled(3.6, "vx vy")))).splitlines()[1:]
EXTRA_ROWS = {
    "units": [HEADER, "-,s,,m,m,rad,m/s,m/s,m,m", *ROWS],
    "dashes": [HEADER, ",-,,---,-,-,-,-,-,-", *ROWS],
    "other units": [HEADER, "[-],[ms],[],[ft],[ft],[rad],[km/h],[km/h],[m],[m]", *IN_FEET],
    "totals": [HEADER, *ROWS, "Total,328,,1234,567,8,9,10,11,12"],
    "totals labelled in another column": [HEADER, *ROWS, ",,Sum:,1234,567,,,,,"],
    "subtotals and a count": [HEADER, *ROWS[:41], "0 Total,82,,1,2,,,,,", *ROWS[41:], "Total: 164"],
    "a summary": [HEADER, *ROWS, "mean,2,,1,2,3,4,5,6,7", "max,4,,1,2,3,4,5,6,7"],
    "the header again": [HEADER, *ROWS[:9], "\ufeff" + HEADER.upper(), *ROWS[9:]],
}


@pytest.mark.parametrize("form", EXTRA_ROWS)
def test_rows_that_are_no_samples(read, form):
    assert_true(read("\n".join(EXTRA_ROWS[form])))


def test_a_track_may_be_called_max(read):
    assert_true(read(columns() | {"id": np.repeat(["Ann", "Max", "Min", "Sum"], 41)}))


def relative_to_the_ego():
    table = columns()
    return changed(table, **dict.fromkeys("xy", lambda v: v - np.tile(v[:41], 4)))


REFUSED = {
    "state the rate": frames("frame", columns(AT_25["time"][:101], "vx vy")),
    "counts frames": frames("time", columns(AT_25["time"][:101], "vx vy")),
    "name the units": scaled(100, "x y", BARE),
    "times as fast": scaled(1.8, "x y"),
    "relative to the ego": relative_to_the_ego(),
    "not degrees": changed(x=("lon", lambda x: 1e5 + x), y=("lat", same)),
    "write seconds": dated(lambda t: f"05/06/24 12:00:{t:04.1f}"),
    "boxes in an image": changed(length=("Width", same), width=("height", same)),
    "line 2 is a row of units": [HEADER, ",s,,px,px,,,,,", *ROWS],
    "second unit": [HEADER.replace("time", "time_s"), ",ms,,m,m,,,,,", *ROWS],
    "line 5 is a second header": [HEADER, *ROWS[:3], HEADER.replace("x,y", "y,x"), *ROWS[3:]],
    "line 43 is a row of totals": ["id,t,x,y", *(f"1,{t},{t},1" for t in STEPS), "41,82,82,41"],
    "rows of totals": [HEADER, *ROWS, ",328,,1234,567,8,9,10,11,12"],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, cause):
    table = REFUSED[cause]
    content = "\n".join(table) if isinstance(table, list) else text(table)
    assert cause in refusal(tmp_path / "a.csv", content)
