// The sortable list of episodes.

const PAGE_ROWS = 200;

function outcomeOf(episode) {
  if (episode.failed) return ["agent failed", "danger"];
  if (episode.collision && episode.log_collision) return ["collision, as in the log", "warning"];
  if (episode.collision) return episode.at_fault ? ["collision, at fault", "danger"] : ["collision, not at fault", "warning"];
  if (episode.offroad) return ["off road", "warning"];
  if (episode.red_light) return ["red light", "warning"];
  return episode.breaches ? ["finished, with a breach", "warning"] : ["finished", ""];
}

// Whether an episode counts against a certificate on `event`. A plain run has no event.
const isFailure = (episode, event) => Boolean(event && (episode.failed || episode[event]));

class EpisodeList {
  constructor(data, watch) {
    Object.assign(this, { data, watch, shown: PAGE_ROWS });
    const number = (key, heading = key) => ({ heading, value: (row) => row[key], cell: (row) => row[key]?.toFixed(3) ?? "–" });
    this.columns = [
      { heading: "scene", text: true, value: (row) => row.file, cell: (row) => this.sceneCell(row) },
      { heading: "agent", text: true, value: (row) => data.agents[row.agent].name, cell: (row) => agentLabel(data.agents[row.agent]) },
      { heading: "outcome", text: true, value: (row) => row.severity + 1000 * isFailure(row, data.event), cell: (row) => this.outcomeCell(row) },
      ...["progress", "conservatism", "certified"].map((key) => number(key)),
      number("coverage", `coverage at ${data.tubeColours.length * data.tubeSeconds} s`),
      number("score"),
    ];
    if (data.episodes.some((row) => row.assured)) {
      this.columns.push(number("assured"), { ...number("breaches"), cell: (row) => row.breaches ?? "–" });
    }
    for (const column of this.columns) {
      const button = html("button", { type: "button" }, column.heading);
      button.onclick = () => this.sort(column, column === this.sorted ? -this.direction : 1);
      column.header = html("th", { class: column.text ? "text" : "" }, button);
      $("#episodes thead tr").append(column.header);
    }
    $("#filter").oninput = () => this.draw(PAGE_ROWS);
    $("#more").onclick = () => this.draw(this.shown + PAGE_ROWS);
    this.sort(this.columns[2], -1);
  }

  sceneCell(row) {
    if (!hasReplay(row.scene)) return row.file;
    const button = html("button", { type: "button" }, row.file);
    button.onclick = () => {
      $("#episodes .current")?.classList.remove("current");
      button.closest("tr").classList.add("current");
      this.watch(row);
    };
    return button;
  }

  outcomeCell(row) {
    const [text, kind] = outcomeOf(row);
    return html("span", { class: `badge ${kind}`, title: row.error ?? "" }, text);
  }

  // Undefined values come last in either direction.
  sort(column, direction) {
    this.sorted?.header.removeAttribute("aria-sort");
    column.header.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    Object.assign(this, { sorted: column, direction });
    this.rows = [...this.data.episodes].sort((first, second) => {
      const [a, b] = [column.value(first), column.value(second)];
      if (a === null || b === null) return (a === null) - (b === null);
      return direction * (typeof a === "string" ? a.localeCompare(b, "en", { numeric: true }) : a - b);
    });
    this.draw(PAGE_ROWS);
  }

  draw(shown) {
    const words = $("#filter").value.toLowerCase().split(/\s+/);
    const about = (row) => `${row.file} ${row.surprise} ${this.data.agents[row.agent].name} ${outcomeOf(row)[0]}`.toLowerCase();
    const rows = this.rows.filter((row) => words.every((word) => about(row).includes(word)));
    const cells = (row) => this.columns.map((column) => html("td", { class: column.text ? "text" : "" }, column.cell(row)));
    $("#episodes tbody").replaceChildren(...rows.slice(0, shown).map((row) => html("tr", {}, ...cells(row))));
    $("#count").textContent = `${rows.length} of ${this.rows.length}`;
    $("#more").hidden = rows.length <= shown;
    this.shown = shown;
  }
}
