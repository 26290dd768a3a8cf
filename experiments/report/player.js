// The scene player: one clock, and a panel for each of two agents.

class Panel {
  constructor(figure, player, agent) {
    [this.figure, this.player] = [figure, player];
    this.choice = figure.querySelector("select");
    this.choice.append(...player.data.agents.map(({ name }, index) => html("option", { value: index }, name)));
    this.choice.value = agent;
    this.choice.onchange = () => player.refresh();
    this.cursor = html("i", { class: "cursor" });
  }

  get agent() {
    return Number(this.choice.value);
  }

  // Called when the scene or the agent changes.
  load() {
    const { replay, scene, data } = this.player;
    this.drive = replay.drives[this.agent];
    this.episode = data.episodes.find((row) => row.scene === scene && row.agent === this.agent);
    this.figure.querySelector(".error").textContent = this.episode.error ?? "";
    const plans = (kind) => this.drive.decisions.filter((one) => verdictOf(one)[0] === kind).map((one) => one.step);
    const events = [
      ["intervention", "the shield stepped in", this.drive.interventions],
      ["miss", "a set missed", this.drive.misses.map((miss) => miss.step)],
      ["uncertified", "plan not certified", plans("uncertified")],
      ["breach", "an assured plan would have hit someone", plans("breach")],
      ["collision", "collision", this.episode.collision ? [this.drive.end] : []],
    ];
    const marks = events.flatMap(([kind, title, steps]) => [...new Set(steps)].map((step) => this.mark(kind, title, step)));
    this.figure.querySelector(".marks").replaceChildren(...marks, this.cursor);
  }

  mark(kind, title, step) {
    const text = `${title} at ${this.player.seconds(step)}`;
    const mark = html("button", { class: `mark ${kind}`, title: text, "aria-label": text, style: `left:${this.player.place(step)}` });
    mark.onclick = () => this.player.pauseAt(step);
    return mark;
  }

  draw(settings) {
    const { drive, episode, player } = this;
    const step = Math.min(player.step, drive.end);
    const decision = drive.decisions.findLast((one) => one.step <= step);
    const users = drive.decisions.findLast((one) => one.step <= step && one.users)?.users ?? [];
    const ended = step === drive.end;
    const moment = { replay: player.replay, drive, decision, users, step, crashed: ended && episode.collision };
    drawMoment(this.figure.querySelector("canvas"), moment, settings);
    const [kind, text] = ended && (episode.collision || episode.failed) ? ["collision", outcomeOf(episode)[0]] : verdictOf(decision);
    const speed = `${drive.ego[step - player.replay.start][3].toFixed(1)} m/s`;
    Object.assign(this.figure.querySelector(".status"), { className: `status ${kind}`, textContent: text ? `${speed} · ${text}` : speed });
    this.figure.querySelector(".error").hidden = !(ended && episode.failed);
    this.cursor.style.left = player.place(player.step);
  }
}

class Player {
  constructor(data) {
    this.data = data;
    this.panels = [...document.querySelectorAll(".panel")].map((figure, index) => new Panel(figure, this, index));
    const scenes = new Map(data.episodes.filter((row) => hasReplay(row.scene)).map((row) => [row.scene, row.file]));
    $("#scene").append(...[...scenes].map(([scene, file]) => html("option", { value: scene }, file)));
    $("#scene").onchange = () => this.show(Number($("#scene").value));
    $("#play").onclick = () => this.toggle();
    $("#time").oninput = () => this.pauseAt(this.step);
    $(".legend").oninput = window.onresize = () => this.draw();
    Object.assign($(".stage"), { tabIndex: 0, onkeydown: (event) => this.press(event) });
  }

  get step() {
    return Number($("#time").value);
  }

  seconds(step) {
    return `${(step * this.data.stepSeconds).toFixed(1)} s`;
  }

  place(step) {
    return `${(100 * (step - this.replay.start)) / Math.max(this.end - this.replay.start, 1)}%`;
  }

  // Load a scene. The left panel takes `agent`, and the right one keeps showing another.
  async show(scene, agent = this.panels[0].agent) {
    this.wanted = scene;
    const replay = await loadReplay(scene);
    if (this.wanted !== scene) return;
    const [left, right] = this.panels;
    if (right?.agent === agent) right.choice.value = left.agent;
    left.choice.value = agent;
    Object.assign(this, { scene, replay, end: Math.max(...replay.drives.map((drive) => drive.end)) });
    Object.assign($("#time"), { min: replay.start, max: this.end });
    $("#scene").value = $("#player").dataset.scene = scene;
    this.panels.forEach((panel) => panel.load());
    this.pauseAt(replay.start);
  }

  refresh() {
    this.panels.forEach((panel) => panel.load());
    this.draw();
  }

  draw() {
    if (!this.replay) return;
    const boxes = [...document.querySelectorAll("[data-layer]")];
    const layers = Object.fromEntries(boxes.map((box) => [box.dataset.layer, box.checked]));
    for (const panel of this.panels) panel.draw({ ...this.data, layers, zoom: Number($("#zoom").value) });
    $("#clock").value = this.seconds(this.step);
  }

  seek(step) {
    $("#time").value = step;
    this.draw();
  }

  pauseAt(step) {
    this.timer = clearInterval(this.timer);
    $("#play").textContent = "Play";
    this.seek(step);
  }

  toggle() {
    if (this.timer) return this.pauseAt(this.step);
    if (this.step === this.end) this.seek(this.replay.start);
    $("#play").textContent = "Pause";
    const tick = () => (this.step + 1 < this.end ? this.seek(this.step + 1) : this.pauseAt(this.end));
    this.timer = setInterval(tick, 1000 * this.data.stepSeconds);
  }

  press(event) {
    const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (move && !event.target.matches("select, [type=range]")) this.pauseAt(this.step + move);
    else if (event.key === " " && !event.target.matches("select, button, [type=checkbox]")) this.toggle();
    else return;
    event.preventDefault();
  }
}
