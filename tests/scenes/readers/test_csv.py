"""CSV tracks, as people save them."""

import gzip
import random
import re

import numpy as np
import pytest
from scenes_helpers import as_csv, assert_tracks, load, made_up, refusal, states_at

from reachgym._arrays import wrap

CLEAN = as_csv(made_up())
HEADER, *ROWS = CLEAN.splitlines()


def joined(*lines):
    return "\n".join(lines) + "\n"


def with_column(index, title, change):
    rows = [row.split(",") for row in (HEADER, *ROWS)]
    rows[0][index] = title
    for row in rows[1:]:
        row[index] = str(change(float(row[index])))
    return joined(*map(",".join, rows))


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "gzipped": gzip.compress(CLEAN.encode()),
    "capitals": CLEAN.upper(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"[^,\n]+", lambda m: f'"{m[0].replace(".", ",")}"', CLEAN),
    "padded": CLEAN.replace(",", " , "),
    "aligned": CLEAN.replace(",", "   "),
    "title": joined("Straße 7: x, y, time", ",,", "sep=,", CLEAN).encode("cp1252"),
    "shuffled": joined(HEADER, *random.Random(0).sample(ROWS, len(ROWS))),
    "two exports joined": joined(HEADER, *ROWS[:20], "", ",,,", "# lap 2", HEADER, *ROWS[18:]),
    "index column": joined(f",{HEADER}", *(f"{i},{row}" for i, row in enumerate(ROWS))),
    "blank rows for unseen steps": joined(CLEAN, "0,0.5,,,,,,,,,", "0,0.1,NaN,NaN,,,,,,,"),
    "degrees": with_column(4, "yaw", np.degrees),
    "stated degrees": with_column(4, "Heading (°)", np.degrees),
    "km/h": with_column(5, "vx [km/h]", lambda v: v * 3.6),
    "epoch": with_column(1, "timestamp_ms", lambda t: round(1.7e12 + 1000 * t)),
    "steps": with_column(1, "step", lambda t: round(10 * t)),
    "jitter": with_column(1, "time", lambda t: t + 0.004 * np.sin(100 * t)),
    "ids as floats": with_column(0, "ID", float),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_gives_the_clean_result(tmp_path, form):
    assert_tracks(load(tmp_path / "a.csv", SAVED[form]), made_up())


@pytest.mark.parametrize(
    ("rate", "error"), [(50, 1e-9), (20, 1e-9), (25, 1e-3), (5, 0.02), (2, 0.07)]
)
def test_other_rates_are_resampled(tmp_path, rate, error):
    scene = load(tmp_path / "a.csv", as_csv(times=np.arange(2 * rate + 1) / rate))
    difference = scene.tracks.states - states_at(np.arange(21) / 10)
    difference[..., 2] = wrap(difference[..., 2])  # the heading passes π on the way
    assert scene.tracks.valid.all()
    assert np.abs(difference).max() < error
    assert any("interpolated" in note for note in scene.notes)


def test_resampling_does_not_bridge_a_gap(tmp_path):
    scene = load(tmp_path / "a.csv", as_csv(times=[0, 0.2, 0.4, 1.0, 1.2]))
    assert np.flatnonzero(~scene.tracks.valid[0]).tolist() == [5, 6, 7, 8, 9]


def test_four_columns_are_enough(tmp_path):
    rows = [f"{name},{k / 10},{v * k / 10},{v}" for k in range(9) for name, v in ((40, -7), (5, 2))]
    scene = load(tmp_path / "a.txt", joined("id,t,x,y", *rows))
    assert scene.tracks.ids.tolist() == [5, 40]
    assert scene.ego == 1
    np.testing.assert_allclose(
        scene.tracks.states[:, 4], [(0.8, 2, 0, 2, 0), (-2.8, -7, np.pi, -7, 0)]
    )


def test_named_tracks_blank_cells_and_unused_columns(tmp_path):
    rows = ("zed,0,0,0,,,red", "zed,0.1,1,0,10,0,red", "Ego,0,5,5,0,0,blue")
    scene = load(tmp_path / "a.csv", joined("id,t,x,y,vx,vy,colour", *rows))
    assert scene.tracks.states[scene.ego, 0, :2].tolist() == [5, 5]
    assert scene.tracks.states[1, :, 3].tolist() == [10, 10]
    assert any("colour" in note for note in scene.notes)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,t,east,north\n1,0,0,0", "no header with the columns"),
        ("id,frame,x,y\n1,0,0,0", "no column time"),
        ("id,t,x,y", "no tracks"),
        ("id,t,x,y\n1,0,0,0\n1,0.1,1 m,0", "line 3: x is '1 m'"),
        ("id,t,x,y\n1,0,0,0\n1,0.1,,2", "line 3: x is ''"),
        ("id,t,x,y\n1,,0,0", "line 2: time"),
        ("id,t,x,y\n1,0,0,0\n1,0.1,1", "line 3 has 3 cells"),
        ("id,t,x,y\n1,0,0,5,0,5", "line 2 has 6 cells"),
        ("id,t,x,y\n1,0,0,0\n1,0,5,0", "as on line 2"),
        ('id,t,x,y\n1,0,"1,234",7', "ambiguous"),
        ("id;t;x;y\n1;0;1.234;7,5", "ambiguous"),
        ("id,t,x (px),y (px)\n1,0,0,0", "'x (px)' has a unit"),
        ("id,t,x,y,X\n1,0,0,0,0", "two columns hold x"),
        ("id,t,x,y,vx\n1,0,0,0,0", "vx and vy"),
        ("id,t,x,y\n1,0,0,0\n1,100,1,0", "100 s apart"),
        ("id,t,x,y,ego\n1,0,0,0,1\n2,0,5,0,1", "all marked"),
        ("id,t,x,y,ego\n1,0,0,0,perhaps", "line 2: ego"),
        ("id,t,x,y,case_id\n1,0,0,0,1\n2,0,5,0,2", "several scenes"),
        (with_column(1, "time", lambda t: t * 2), "velocities"),
    ],
    ids=lambda value: value[:30],
)
def test_faults_are_named(tmp_path, text, cause):
    assert cause in refusal(tmp_path / "a.csv", text)
