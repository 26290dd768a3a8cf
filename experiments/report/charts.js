// The four charts. A series is {agent, points}; a point is {x, y}, with spans xs and ys if known.

const PLOT = { width: 560, height: 290, left: 58, right: 546, top: 16, bottom: 246 };

function niceTicks(values, leastStep) {
  let [low, high] = [Math.min(...values), Math.max(...values)];
  if (high === low) [low, high] = low > 0 ? [low - leastStep, high] : [low, high + leastStep];
  const rough = Math.max((high - low) / 6, leastStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999) * power;
  const [first, last] = [Math.floor(low / step + 1e-9), Math.ceil(high / step - 1e-9)];
  return Array.from({ length: last - first + 1 }, (_, i) => +((first + i) * step).toPrecision(12));
}

function scaleTo(ticks, from, to) {
  return (value) => from + ((value - ticks[0]) / (ticks.at(-1) - ticks[0])) * (to - from);
}

function axes(xTicks, yTicks, x, y, options) {
  const text = (px, py, anchor, content, more = {}) =>
    svg("text", { x: px, y: py, "text-anchor": anchor, ...more }, content.toLocaleString("en"));
  const rule = (value, kind) =>
    svg("line", { class: kind, x1: PLOT.left, x2: PLOT.right, y1: y(value), y2: y(value) });
  const nodes = [
    ...yTicks.flatMap((tick) => [rule(tick, "grid"), text(PLOT.left - 8, y(tick) + 4, "end", tick)]),
    ...xTicks.map((tick) => text(x(tick), PLOT.bottom + 18, "middle", tick)),
    text((PLOT.left + PLOT.right) / 2, PLOT.height - 6, "middle", options.x),
    text(-(PLOT.top + PLOT.bottom) / 2, 11, "middle", options.y, { transform: "rotate(-90)" }),
  ];
  if (options.target === undefined) return nodes;
  const label = text(PLOT.left + 4, y(options.target) + 14, "start", "target");
  return [...nodes, rule(options.target, "target"), label];
}

function seriesMarks({ agent, points }, x, y) {
  const line = (path, width) =>
    svg("polyline", { points: path.map(([px, py]) => `${x(px)},${y(py)}`).join(" "), fill: "none", "stroke-width": width });
  const marks = [line(points.map((point) => [point.x, point.y]), 2)];
  for (const point of points.length > 30 ? [] : points) {
    if (point.xs) marks.push(line(point.xs.map((end) => [end, point.y]), 1.2));
    if (point.ys) marks.push(line(point.ys.map((end) => [point.x, end]), 1.2));
    const tip = svg("title", {}, `${agent.name}: ${+point.x.toFixed(3)}, ${+point.y.toFixed(3)}`);
    marks.push(svg("circle", { cx: x(point.x), cy: y(point.y), r: points.length > 1 ? 3.5 : 6, stroke: "#fff" }, tip));
  }
  return svg("g", { class: "series", stroke: agent.colour, fill: agent.colour }, ...marks);
}

function plot(series, options) {
  const points = series.flatMap((one) => one.points);
  const xTicks = niceTicks([0, ...points.flatMap((p) => p.xs ?? p.x)], options.xStep);
  const yTicks = niceTicks([...options.yShown, ...points.flatMap((p) => p.ys ?? p.y)], 0.01);
  const [x, y] = [scaleTo(xTicks, PLOT.left + 12, PLOT.right - 12), scaleTo(yTicks, PLOT.bottom, PLOT.top)];
  const frame = { viewBox: `0 0 ${PLOT.width} ${PLOT.height}`, role: "img", "aria-label": `${options.y} against ${options.x}` };
  const marks = series.map((one) => seriesMarks(one, x, y)).reverse(); // the first agent on top
  return svg("svg", frame, ...axes(xTicks, yTicks, x, y, options), ...marks);
}

// An agent can be hidden, since one outlier would squeeze the others together.
function drawChart(figure, agents, pointsOf, options) {
  const series = agents
    .map((agent) => ({ agent, points: pointsOf(agent).filter((p) => p.x !== null && p.y !== null) }))
    .filter(({ points }) => points.length);
  if (!series.length) return figure.append(html("p", { class: "note" }, options.empty));
  const boxes = series.map(({ agent }) => html("input", { type: "checkbox", checked: "", style: `accent-color:${agent.colour}` }));
  const keys = html("div", { class: "keys" }, ...series.map(({ agent }, i) => html("label", {}, boxes[i], agent.name)));
  keys.onchange = () => figure.querySelector("svg").replaceWith(plot(series.filter((_, i) => boxes[i].checked), options));
  figure.append(plot(series, options), keys);
}

function drawCharts({ agents, target, tubeSeconds }) {
  const byStep = (name, ceiling) => ({ figures }) =>
    figures[name].map((mean, step) => {
      const error = figures[`${name}_se`][step] ?? 0;
      return { x: (step + 1) * tubeSeconds, y: mean, ys: [Math.max(mean - error, 0), Math.min(mean + error, ceiling)] };
    });
  const running = (agent) => agent.running.map(([x, y]) => ({ x, y }));
  const trade = ({ figures, intervals }) => [
    { x: figures.collision_rate, y: figures.progress, xs: intervals.collision_rate, ys: intervals.progress },
  ];
  const ahead = { x: "seconds ahead", xStep: tubeSeconds, empty: "No tubes were scored in this run." };
  const coverage = { ...ahead, y: "joint coverage", target, yShown: [Math.max(target - 0.02, 0), 1] };
  drawChart($("#coverage"), agents, byStep("coverage", 1), coverage);
  drawChart($("#area"), agents, byStep("area", Infinity), { ...ahead, y: "area (m²)", yShown: [0] });
  drawChart($("#calibration"), agents, running, { ...coverage, x: "scenes", xStep: 1 });
  drawChart($("#trade"), agents, trade, {
    x: "collision rate", y: "progress", xStep: 0.01, yShown: [0.95, 1], empty: "No episode has a progress.",
  });
}
