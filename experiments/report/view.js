// Draws one moment of one agent's episode on a canvas. Positions are metres and widths pixels.

const METRES_ACROSS = 80;
const ROAD_STYLES = {
  lane: ["#232d3b", 1], road_line: ["#445063", 1, [7, 7]], road_edge: ["#7c899c", 1.5], crosswalk: ["#445063", 1],
};
const BOX_COLOURS = { 1: "#667489", 2: "#c9a7f5", 3: "#7fd6c2", 4: "#4d5868" };
const themed = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

class View {
  constructor(canvas, centre, zoom) {
    const density = window.devicePixelRatio;
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
    [canvas.width, canvas.height] = [this.width * density, this.height * density];
    this.pen = canvas.getContext("2d");
    this.pen.scale(density, density);
    this.pen.lineJoin = this.pen.lineCap = "round";
    this.scale = (Math.min(this.width, this.height) / METRES_ACROSS) * 2 ** zoom;
    this.centre = centre;
  }

  pixel([x, y]) {
    return [this.width / 2 + (x - this.centre[0]) * this.scale, this.height / 2 - (y - this.centre[1]) * this.scale];
  }

  trace(paths) {
    const shape = new Path2D();
    for (const path of paths) path.forEach((point, i) => shape[i ? "lineTo" : "moveTo"](...this.pixel(point)));
    return shape;
  }

  stroke(paths, colour, width, dashes = [], opacity = 1) {
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: width, globalAlpha: opacity });
    this.pen.setLineDash(dashes);
    this.pen.stroke(this.trace(paths));
  }

  fill(paths, colour, opacity = 1) {
    Object.assign(this.pen, { fillStyle: colour, globalAlpha: opacity });
    this.pen.fill(this.trace(paths));
  }

  label(point, text, colour) {
    const [x, y] = this.pixel(point);
    Object.assign(this.pen, { fillStyle: colour, globalAlpha: 1, font: "600 12px system-ui, sans-serif" });
    this.pen.fillText(text, x + 15, y + 4);
  }

  // A closed path round `point` whose radii in pixels take turns: a ring or a star.
  around([x, y], corners, ...radii) {
    return Array.from({ length: corners + 1 }, (_, i) => {
      const [angle, radius] = [(2 * Math.PI * i) / corners, radii[i % radii.length] / this.scale];
      return [x + radius * Math.sin(angle), y + radius * Math.cos(angle)];
    });
  }
}

// Points given in half lengths forward and half widths left of a pose.
function onBody([x, y, heading], [length, width], points) {
  const [cos, sin] = [Math.cos(heading), Math.sin(heading)];
  return points.map(([u, v]) => [x + (u * length * cos - v * width * sin) / 2, y + (u * length * sin + v * width * cos) / 2]);
}

const outline = (pose, size) => [onBody(pose, size, [[1, 1], [-1, 1], [-1, -1], [1, -1], [1, 1]])];

function drawBox(view, pose, size, colour, edge) {
  view.fill(outline(pose, size), colour);
  view.stroke(outline(pose, size), edge ?? colour, 1.3);
  view.stroke([onBody(pose, size, [[0.35, 0.6], [0.7, 0], [0.35, -0.6]])], themed("night"), 1.2, [], 0.7);
}

function drawTubes(view, users, colours) {
  for (let step = colours.length - 1; step >= 0; step--) {
    for (const { tubes, guarded } of users) {
      view.fill(tubes[step] ?? [], colours[step], guarded ? 0.3 : 0.1);
      view.stroke(tubes[step] ?? [], colours[step], 1, [], guarded ? 0.9 : 0.3);
    }
  }
}

// A lamp at each stop point, and the start of its lane in the same colour. A flashing one is a ring.
function drawLights(view, lights, step) {
  const seen = lights.map((light) => ({ ...light, look: light.changes.findLast(([at]) => at <= step)?.[1] })).filter((light) => light.look);
  const disc = ({ centre, radius }, share) => [view.around(centre, 24, share * radius * view.scale)];
  for (const { way, look } of seen) view.stroke([way], look[0], 2, [], 0.55);
  for (const light of seen) view.fill(disc(light, 1.35), "#000");
  for (const light of seen) {
    const [colour, ring] = light.look;
    view.fill(disc(light, 1), colour);
    if (ring) view.fill(disc(light, 0.5), "#000");
  }
}

function drawMisses(view, drive, step, stepSeconds) {
  const recent = drive.misses.filter((miss) => miss.step <= step && step < miss.step + 5);
  for (const miss of new Map(recent.map((one) => [one.id, one])).values()) {
    view.stroke([view.around(miss.at, 24, 11)], themed("miss"), 2.2);
    view.label(miss.at, `left its ${((miss.step - miss.issued) * stepSeconds).toFixed(1)} s set`, themed("miss"));
  }
}

function drawBreach(view, { plan, step, breach }, stepSeconds) {
  const at = plan[Math.floor((breach - step) / 2)]; // a packed plan has every other step
  view.stroke([view.around(at, 4, 11)], themed("breach"), 2.2);
  view.label(at, `would hit at ${(breach * stepSeconds).toFixed(1)} s`, themed("breach"));
}

function drawScaleBar(view) {
  const [left, bottom] = [view.centre[0] - (view.width / 2 - 16) / view.scale, view.centre[1] - (view.height / 2 - 16) / view.scale];
  view.stroke([[[left, bottom], [left + 10, bottom]]], "#9aa8ba", 2);
  view.label([left + 10 - 8 / view.scale, bottom], "10 m", "#9aa8ba");
}

// The camera looks a little ahead, to where the ego will be over the next seconds.
function cameraAt(ego, index) {
  const window = Array.from({ length: 21 }, (_, i) => ego[Math.min(index + i, ego.length - 1)]);
  return [0, 1].map((axis) => window.reduce((sum, state) => sum + state[axis], 0) / window.length);
}

function drawMoment(canvas, { replay, drive, decision, users, step, crashed }, { layers, zoom, tubeColours, stepSeconds }) {
  const index = step - replay.start;
  const view = new View(canvas, cameraAt(drive.ego, index), zoom);
  const logged = drive.tracks.get(replay.egoId);
  for (const [kind, paths] of replay.roads) view.stroke(paths, ...ROAD_STYLES[kind]);
  if (layers.tubes) drawTubes(view, users, tubeColours);
  for (const [id, { poses, size, type }] of drive.tracks) {
    const guarded = users.some((user) => user.id === id && user.guarded);
    if (id !== replay.egoId && poses[step]) drawBox(view, poses[step], size, BOX_COLOURS[type], guarded ? "#fff" : null);
  }
  for (const { modes, guarded } of layers.forecasts ? users : []) {
    modes.forEach((mode, rank) => view.stroke([mode], "#fff", rank ? 1 : 1.5, [], (guarded ? 0.95 : 0.5) / (rank + 1)));
  }
  if (layers.log) view.stroke([logged.poses.filter(Boolean)], "#9aa8ba", 1.2, [3, 5]);
  if (layers.log && logged.poses[step]) view.stroke(outline(logged.poses[step], logged.size), "#c3cedc", 1.3, [3, 3]);
  view.fill([view.around(replay.goal, 10, 9, 4)], "#ffe066");
  view.stroke([drive.ego.slice(0, index + 1)], "#6cb4f0", 2, [], 0.6);
  if (layers.plan && decision) view.stroke([decision.plan], themed(verdictOf(decision)[0] || "plan"), 3);
  drawBox(view, drive.ego[index], logged.size, crashed ? themed("collision") : "#6cb4f0");
  if (drive.interventions.includes(step)) view.stroke([view.around(drive.ego[index], 32, 24)], themed("intervention"), 2);
  drawLights(view, replay.lights, step);
  drawMisses(view, drive, step, stepSeconds);
  if (layers.plan && decision?.breach !== undefined) drawBreach(view, decision, stepSeconds);
  drawScaleBar(view);
}
