"""A faulty recording names its cause, and costs no other."""

import os
import random
import re

import numpy as np
import pytest
import recording_helpers as made

from reachgym import SceneError, open_scenes
from reachgym.scenes.files.limits import LIMITS

ROUNDS = int(os.environ.get("REACHGYM_FUZZ_ROUNDS", "15"))
ROOT = '<commonRoad commonRoadVersion="2020a" timeStepSize="0.1">{}</commonRoad>'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE commonRoad [<!ENTITY a "b">]>' + ROOT.format("&a;"), "entities"),
        ('<!DOCTYPE commonRoad SYSTEM "beside.dtd">' + ROOT.format(""), "entities"),
        (ROOT.format("&a;"), "undefined entity"),
        (ROOT.format("<a>" * 64 + "</a>" * 64), "limit of 64 levels"),
        (ROOT.format("<lanelet>")[:-20], "truncated or invalid XML"),
        (ROOT.format(""), "no recorded road user"),
        (ROOT.replace("2020a", "2017a"), "convert it to 2018b or 2020a"),
    ],
)
def test_xml_is_refused_with_its_cause(text, cause, tmp_path):
    with pytest.raises(SceneError, match=rf"a\.xml: .*{cause}"):
        open_scenes(made.write(tmp_path / "a.xml", text)).load(0)


@pytest.mark.parametrize(
    ("writer", "limit"),
    [
        *((made.commonroad, "bytes"), (made.commonroad, "XML elements in one")),
        *((made.sumo, "bytes in one XML element"), (made.sumo, "bytes in a recording")),
        *((made.ngsim, "bytes in a recording"), (made.ngsim, "rows in a recording")),
    ],
)
def test_limits_hold(writer, limit, tmp_path, monkeypatch):
    monkeypatch.setitem(LIMITS, limit, 50)
    with pytest.raises(SceneError, match=f"limit of 50 {limit}"):
        open_scenes(writer(tmp_path, 8)).load(0)


@pytest.mark.parametrize("name", ["01_recordingMeta.csv", "01_tracksMeta.csv"])
def test_a_missing_meta_file_is_named_and_stops_no_folder(name, tmp_path):
    made.highd(tmp_path / "a", 8).with_name(name).unlink()
    made.highd(tmp_path / "b", 8)
    source = open_scenes(tmp_path)
    with pytest.raises(SceneError, match=f"{name}.* is not in {re.escape(str(tmp_path / 'a'))}"):
        source.load(0)
    assert source.load(1).steps == 81


@pytest.mark.parametrize(
    ("writer", "pattern", "named"),
    [
        (made.interaction, "*.osm", "Town.osm"),
        (made.interaction, "pedestrian*", "pedestrian_tracks_000.csv"),
        (made.levelx, "*.osm", "location4.osm"),
        (made.argoverse1, "*.xml", "pruned_argoverse_PIT"),
        (made.sumo, "*.net.xml", "town.net.xml"),
        (made.sumo, "*.rou.xml", "town.rou.xml"),
    ],
)
def test_a_missing_companion_is_noted_with_where_it_was_sought(writer, pattern, named, tmp_path):
    path = writer(tmp_path, 8)
    next(tmp_path.rglob(pattern)).unlink()
    assert any(named in note and str(tmp_path) in note for note in open_scenes(path).load(0).notes)


def test_another_places_map_is_left_out(tmp_path):
    path = made.interaction(tmp_path, 8)
    made.lanelet2(tmp_path / "maps/Town.osm", made.AACHEN)
    scene = open_scenes(path).load(0)
    assert not len(scene.roads.types)
    assert any("Town.osm is left out" in note for note in scene.notes)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda lines: [*lines, lines[-1][:20]], "line 124 has"),
        (lambda lines: [*lines, "Total" + "," * 17], "line 124 holds units, totals"),
        (lambda lines: [lines[0], ",,,ms,ft,ft,ft/s2", *lines[1:]], "line 2 holds units"),
        (lambda lines: [*lines, "#REF!" + lines[1][1:]], "line 124: vehicleid is '#REF!'"),
        (lambda lines: [*lines, lines[1].replace(",39.3701,", ",9,")], "two different rows"),
        (lambda lines: [*lines, lines[1].replace("-5.7415", "")], "line 124: localx is blank"),
        (lambda lines: [line.replace("14.7638", "4.5") for line in lines], "must be in feet"),
        (lambda lines: lines[:1], "no rows"),
    ],
)
def test_a_faulty_table_names_its_cause(change, cause, tmp_path):
    path = made.ngsim(tmp_path, 8)
    made.write(path, "\n".join(change(path.read_text().splitlines())))
    with pytest.raises(SceneError, match=cause):
        open_scenes(path).load(0)


@pytest.mark.parametrize("value", ["NaN", "n/a", "about", "about 3", ""])
def test_a_faulty_first_row_does_not_hide_a_layout_with_no_header(value, tmp_path):
    path = made.crowd(tmp_path)
    made.write(path, path.read_text().replace("0.0000\t1.0000\n", f"{value}\t1.0000\n", 1))
    with pytest.raises(SceneError, match="line 1: x is"):
        open_scenes(path).load(0)


@pytest.mark.parametrize("writer", [made.crowd, made.ngsim_text])
@pytest.mark.parametrize("separator", ["\t", ",", ";"])
def test_titles_and_thousands_marks_do_not_hide_a_layout_with_no_header(
    writer, separator, tmp_path
):
    path = writer(tmp_path)
    clean = open_scenes(path).load(1).tracks
    rows = [line.split() for line in path.read_text().splitlines()]
    rows = [separator.join(f'"{float(cell):,.4f}"' for cell in row) for row in rows]
    padding = separator * 3
    made.write(path, "\n".join([f"Tracks{padding}", "Exported on 3 May 2024", padding, *rows, ""]))
    saved = open_scenes(path).load(1).tracks
    assert np.array_equal(saved.ids, clean.ids)
    assert np.allclose(saved.states, clean.states)


def test_a_spreadsheets_error_in_the_first_cell_is_no_comment(tmp_path):
    path = made.crowd(tmp_path)
    made.write(path, path.read_text().replace("780.0000", "#DIV/0!", 1))
    with pytest.raises(SceneError, match="line 1: frame is '#DIV/0!'"):
        open_scenes(path).load(0)


def test_numbers_in_no_known_layout_are_told_to_get_a_header(tmp_path):
    path = made.table(tmp_path / "log.txt", "", [(k, 1, 2.5, 3.5, 4) for k in range(30)], " ")
    with pytest.raises(SceneError, match=r"log\.txt: it holds numbers, but no header"):
        open_scenes(path).load(0)


def test_an_unknown_kind_of_vehicle_leaves_a_cyclist_a_cyclist(tmp_path):
    path = made.interaction(tmp_path, 12)
    made.write(path, path.read_text().replace(",car,", ",Wagen,"))
    tracks = open_scenes(path).load(0).tracks
    assert tracks.types[np.argsort(tracks.ids)].tolist() == [1, 1, 1, 2, 3]


_VALUES = [b"", b"0", b"-1", b"nan", b"inf", b"1e308", b"1e14", b"9e7", b"1e-300", b"0.5", b"x"]


def _damaged(data, rng):
    start, how = rng.randrange(len(data)), rng.randrange(6)
    if how == 0:
        return data[:start]
    if how == 1:
        return data[:start] + rng.randbytes(2) + data[start + rng.randrange(40) :]
    if how == 2:
        lines = data.splitlines(keepends=True)
        lines[rng.randrange(len(lines))] = rng.choice([b"", *lines[:3]])
        return b"".join(lines)
    word = rng.choice(
        list(re.finditer(rb"[A-Za-z]+" if how == 3 else rb"-?[\d.]+", data)) or [None]
    )
    if word is None or how == 4:
        return data.replace(word[0] if word else b".", rng.choice(_VALUES))
    return data[: word.start()] + rng.choice(_VALUES) + data[word.end() :]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("writer", made.WRITERS)
def test_damage_raises_only_our_error(writer, tmp_path):
    path, rng, refused = writer(tmp_path, 4), random.Random(0), 0
    files = sorted(file for file in tmp_path.rglob("*") if file.is_file())
    for _ in range(ROUNDS):
        file = rng.choice(files)
        clean = file.read_bytes()
        file.write_bytes(_damaged(clean, rng))
        try:
            source = open_scenes(path)
            source.load(len(source) - 1)
        except SceneError as error:
            assert path.name in str(error) and "\n" not in str(error)  # noqa: PT017, PT018
            refused += 1
        file.write_bytes(clean)
    assert refused
