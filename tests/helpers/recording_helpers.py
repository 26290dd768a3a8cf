"""One piece of made-up traffic, written in each public layout as its publisher describes it."""

import numpy as np

SPEED, ON_ROAD = 12.0, 12.0  # m/s; s for which each vehicle is seen
CAR, TRUCK = (4.5, 1.8), (12.0, 2.5)
FOOT = 0.3048
ANGLE = np.radians(30)
# Latitude and longitude at a local origin, and per m east and north of it, from PROJ.
EQUATOR = np.array([[0, 0], [0, 8.97435e-06], [9.03483e-06, 0]])
# The same at UTM 32's (293000, 5629000).
AACHEN = np.array(
    [[50.775765044, 6.063876382], [3.5676e-07, 1.416431e-05], [8.98103e-06, -5.6281e-07]]
)


def size(track):
    return TRUCK if track % 3 == 0 else CAR


def place(along, left, angle):
    cos, sin = np.cos(angle), np.sin(angle)
    return along * cos - left * sin, along * sin + left * cos


def centre(track, time, angle=ANGLE):
    """Vehicle 1, 2, ... enters every 4 s. The odd ones keep to the right lane."""
    return place(10 + SPEED * (time - 4 * (track - 1)), 1.75 if track % 2 else 5.25, angle)


def traffic(seconds, rate, angle=ANGLE):
    """Track, frame, x, y, vx, vy, length, width."""
    for track in range(1, int(seconds // 4) + 1):
        first = 4 * (track - 1)
        for frame in range(first * rate, int(min(first + ON_ROAD, seconds) * rate) + 1):
            pose = *centre(track, frame / rate, angle), *place(SPEED, 0, angle)
            yield track, frame, *pose, *size(track)


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def table(path, header, rows, separator=","):
    lines = (
        separator.join(f"{v:.4f}" if isinstance(v, float) else str(v) for v in row) for row in rows
    )
    return write(path, "\n".join([*filter(None, [header]), *lines]) + "\n")


def lanelet2(path, frame):
    """Two lanes of two lanelets each, with a stop line between. Some ways run backwards."""
    parts = []
    for line in range(3):
        for k in range(3):
            lat, lon = np.array([1, *place(85 * k, 3.5 * line, ANGLE)]) @ frame
            parts.append(f"<node id='{line}{k}' lat='{lat:.11f}' lon='{lon:.11f}'/>")
        for k in range(2):
            nodes = [f"<nd ref='{line}{k + end}'/>" for end in (0, 1)][:: -1 if line + k > 1 else 1]
            kind = "line_thin" if line == 1 else "curbstone"
            parts.append(f"<way id='1{line}{k}'>{''.join(nodes)}<tag k='type' v='{kind}'/></way>")
    parts += [
        f"<relation id='2{lane}{k}'><member type='way' ref='1{lane + 1}{k}' role='left'/>"
        f"<member type='way' ref='1{lane}{k}' role='right'/><tag k='type' v='lanelet'/>"
        "<member type='relation' ref='300' role='regulatory_element'/></relation>"
        for lane in range(2)
        for k in range(2)
    ]
    parts += [
        "<relation id='300'><tag k='subtype' v='speed_limit'/><tag k='sign_type' v='30mph'/>",
        "</relation><relation id='301'><member type='relation' ref='200' role='yield'/>",
        "<tag k='subtype' v='all_way_stop'/></relation>",
    ]
    write(path, "<?xml version='1.0'?>\n<osm version='0.6'>\n" + "\n".join(parts) + "\n</osm>\n")


def interaction(root, seconds=20, name="Town"):
    lanelet2(root / "maps" / f"{name}.osm", EQUATOR)
    folder, header = root / "recorded_trackfiles" / name, "track_id,frame_id,timestamp_ms"
    walkers = [
        (f"P{n}", k + 1, 100 * k + 100, "pedestrian/bicycle", speed * k / 10, -9.0 * n, speed, 0)
        for n, speed in ((1, 1.3), (2, 5.0))
        for k in range(30, 80)
    ]
    table(folder / "pedestrian_tracks_000.csv", f"{header},agent_type,x,y,vx,vy", walkers)
    rows = [
        (track, k + 1, 100 * k + 100, "car", x, y, vx, vy, ANGLE, *box)
        for track, k, x, y, vx, vy, *box in traffic(seconds, 10)
    ]
    header += ",agent_type,x,y,vx,vy,psi_rad,length,width"
    return table(folder / "vehicle_tracks_000.csv", header, rows)


def _classes(seconds):
    return [(k, 0, 1, "Car" if size(k) == CAR else "Truck") for k in range(1, seconds // 4 + 1)]


def highd(root, seconds=20):
    """The traffic is on the upper carriageway, which runs towards smaller x."""
    header = "id,frameRate,locationId,speedLimit,upperLaneMarkings,lowerLaneMarkings"
    table(root / "01_recordingMeta.csv", header, [(1, 25, 2, 33.33, "0;3.5;7", "10;13.5;17")])
    table(root / "01_tracksMeta.csv", "id,initialFrame,finalFrame,class", _classes(seconds))
    rows = [
        (k + 1, track, x - length / 2, -y - width / 2, length, width, vx, -vy, 2)
        for track, k, x, y, vx, vy, length, width in traffic(seconds, 25, np.pi)
    ]
    return table(
        root / "01_tracks.csv", "frame,id,x,y,width,height,xVelocity,yVelocity,laneId", rows
    )


def levelx(root, seconds=20, map_name="maps/lanelets/04_town/location4.osm"):
    lanelet2(root / map_name, AACHEN)
    header = "recordingId,locationId,frameRate,latLocation,lonLocation,xUtmOrigin,yUtmOrigin"
    table(root / "data/00_recordingMeta.csv", header, [(0, 4, 25, 50.78, 6.06, 293000, 5629000)])
    classes = [(*row[:3], "truck_bus" if row[3] == "Truck" else "car") for row in _classes(seconds)]
    classes.append((9000, 0, 1, "pedestrian"))
    table(root / "data/00_tracksMeta.csv", "trackId,initialFrame,finalFrame,class", classes)
    rows = [
        (0, track, k, x, y, 30.0, width, length, vx, vy)
        for track, k, x, y, vx, vy, length, width in traffic(seconds, 25)
    ]
    rows += [(0, 9000, k, k / 25, -9.0, 0.0, 0.0, 0.0, 1.0, 0.0) for k in range(100)]
    header = "recordingId,trackId,frame,xCenter,yCenter,heading,width,length,xVelocity,yVelocity"
    return table(root / "data/00_tracks.csv", header, rows)


NGSIM = (
    "Vehicle_ID,Frame_ID,Total_Frames,Global_Time,Local_X,Local_Y,Global_X,Global_Y,v_length,"
    "v_Width,v_Class,v_Vel,v_Acc,Lane_ID,Preceding,Following,Space_Headway,Time_Headway"
)


def ngsim_rows(seconds=20, began=1118846979700):
    for track, k, x, y, _, _, length, width in traffic(seconds, 10, np.pi / 2):
        feet = np.array([x, y + length / 2, 0, 0, length, width]) / FOOT
        kind = 2 if (length, width) == CAR else 3
        yield track, k, 121, began + 100 * k, *feet, kind, SPEED / FOOT, 0.0, 1, 0, 0, 0.0, 0.0


def ngsim(root, seconds=20):
    return table(root / "us101.csv", NGSIM, ngsim_rows(seconds))


def ngsim_text(root, seconds=20):
    return table(root / "trajectories-0750am-0805am.txt", "", ngsim_rows(seconds), "   ")


def argoverse1(root, seconds=8):
    nodes = "".join('<node id="{}" x="{}" y="{}"/>'.format(k, *centre(1, 6 * k)) for k in range(3))
    ways = '<way lane_id="7"><nd ref="0"/><nd ref="1"/><tag k="successor" v="8"/></way>'
    ways += '<way lane_id="8"><nd ref="1"/><nd ref="2"/></way>'
    city = f"<ArgoverseVectorMap>{nodes}{ways}</ArgoverseVectorMap>"
    write(root / "map_files/pruned_argoverse_PIT_10314_vector_map.xml", city)
    rows = []
    for track, k, *_ in traffic(seconds, 10):
        time = k / 10 + (k % 3) * 0.004  # its lidar does not keep time
        role = "AV" if track == 2 else "AGENT"
        rows.append((315969629 + time, f"0000-{track:04}", role, *centre(track, time), "PIT"))
    return table(root / "val/data/1.csv", "TIMESTAMP,TRACK_ID,OBJECT_TYPE,X,Y,CITY_NAME", rows)


def crowd(root, seconds=20):
    """Pedestrian n walks at 1.25 m/s along y = n."""
    rows = [
        (780.0 + 10 * k, 1.0 * n, k / 2, 1.0 * n)
        for k in range(int(seconds / 0.4) + 1)
        for n in (1, 2)
    ]
    return table(root / "biwi_hotel.txt", "", rows, "\t")


def _point(x, y):
    return f"<point><x>{x:.4f}</x><y>{y:.4f}</y></point>"


def _state(tag, x, y, step, speed=SPEED):
    exact = {"orientation": ANGLE, "time": step, "velocity": speed}
    rest = "".join(f"<{k}><exact>{v}</exact></{k}>" for k, v in exact.items())
    return f"<{tag}><position>{_point(x, y)}</position>{rest}</{tag}>\n"


def commonroad(root, seconds=20, version="2020a"):
    new, parts = version == "2020a", []
    for lane, k in np.ndindex(2, 2):
        left, right = (
            "".join(_point(*place(85 * end, 3.5 * line, ANGLE)) for end in (k, k + 1))
            for line in (lane + 1, lane)
        )
        rest = f'<adjacent{"Right" if lane else "Left"} ref="1{1 - lane}{k}" drivingDir="same"/>'
        rest += '<trafficSignRef ref="50"/>' if new else "<speedLimit>13.4112</speedLimit>"
        rest += "" if k else f'<successor ref="1{lane}1"/>' + '<trafficLightRef ref="60"/>' * new
        bounds = f"<leftBound>{left}</leftBound><rightBound>{right}</rightBound>"
        parts.append(f'<lanelet id="1{lane}{k}">{bounds}{rest}</lanelet>')
    if new:
        phases = "".join(
            f"<cycleElement><duration>{steps}</duration><color>{colour}</color></cycleElement>"
            for steps, colour in ((30, "green"), (5, "yellow"), (15, "red"))
        )
        parts += [
            '<trafficSign id="50"><trafficSignElement><trafficSignID>R2-1</trafficSignID>',
            "<additionalValue>13.4112</additionalValue></trafficSignElement></trafficSign>",
            f'<trafficLight id="60"><cycle>{phases}<timeOffset>10</timeOffset></cycle>',
            "</trafficLight>",
        ]
    rows = list(traffic(seconds, 5))
    for track in sorted({row[0] for row in rows}):
        own, (length, width) = [(x, y, k) for n, k, x, y, *_ in rows if n == track], size(track)
        tag, role = ("dynamicObstacle", "") if new else ("obstacle", "<role>dynamic</role>")
        parts += [
            f'<{tag} id="{track}">{role}<type>{"car" if length < 5 else "truck"}</type><shape>',
            f"<rectangle><length>{length}</length><width>{width}</width></rectangle></shape>",
            f"{_state('initialState', *own[0])}<trajectory>",
            "".join(_state("state", *row) for row in own[1:]) + f"</trajectory></{tag}>",
        ]
    tag, role = ("staticObstacle", "") if new else ("obstacle", "<role>static</role>")
    parts += [
        f'<{tag} id="9000">{role}<type>unknown</type><shape><circle><radius>0.5</radius></circle>',
        f"</shape>{_state('initialState', 30, -9, 0, 0)}</{tag}>",
    ]
    head = f'<?xml version="1.0"?>\n<commonRoad commonRoadVersion="{version}" timeStepSize="0.2">'
    return write(root / "ZAM_Town-1_1_T-1.xml", "\n".join([head, *parts, "</commonRoad>\n"]))


def commonroad_2018(root, seconds=20):
    return commonroad(root, seconds, "2018b")


def sumo(root, seconds=20):
    def lane(edge, index, *ends):
        shape = " ".join("{:.3f},{:.3f}".format(*place(s, 1.75 + 3.5 * index, ANGLE)) for s in ends)
        rest = f'speed="13.4112" width="3.5" shape="{shape}"'
        return f'<lane id="{edge}_{index}" index="{index}" {rest}/>'

    edges = [
        f'<edge id="{edge}">{lane(edge, 0, *ends)}{lane(edge, 1, *ends)}</edge>\n'
        for edge, *ends in (("a", 0, 85), ("b", 85, 170))
    ]
    edges += [f'<connection from="a" to="b" fromLane="{k}" toLane="{k}"/>\n' for k in range(2)]
    write(root / "town.net.xml", f"<net>\n{''.join(edges)}</net>\n")
    types = '<vType id="small" length="4.5"/><vType id="big" vClass="bus"/>'
    write(root / "town.rou.xml", f"<routes>{types}</routes>\n")
    steps = {}
    for track, k, x, y, _, _, length, _ in traffic(seconds, 2):
        x, y = np.add((x, y), place(length / 2, 0, ANGLE))
        where = f'x="{x:.3f}" y="{y:.3f}" angle="60.00" speed="{SPEED}"'
        kind = "small" if length < 5 else "big"
        steps.setdefault(k, []).append(f'<vehicle id="{track}" {where} type="{kind}"/>')
        steps[k].append(f'<person id="rider{track}" {where}/>')
    body = "".join(f'<timestep time="{k / 2}">{"".join(v)}</timestep>\n' for k, v in steps.items())
    options = '<net-file value="C:\\runs\\town.net.xml"/><route-files value="town.rou.xml"/>'
    head = f'<?xml version="1.0"?>\n<!-- generated by SUMO\n<input>{options}</input>\n-->\n'
    return write(root / "fcd.xml", f"{head}<fcd-export>\n{body}</fcd-export>\n")


WRITERS = [
    *(interaction, highd, levelx, ngsim, ngsim_text, argoverse1, crowd),
    *(commonroad, commonroad_2018, sumo),
]
