// Starts the page, with the first agent's worst scene in the player, unless the log is to blame.
// A certificate opens on its failures instead.

const data = JSON.parse($("#data").textContent);
const player = new Player(data);

async function watch(scene, agent, other) {
  if (other !== undefined) player.panels.forEach((panel, side) => (panel.choice.value = [agent, other][side]));
  await player.show(scene, agent);
  $("#player").scrollIntoView({ behavior: "smooth" });
}

new EpisodeList(data, (row) => watch(row.scene, row.agent));
for (const button of document.querySelectorAll("[data-watch]")) {
  button.onclick = () => watch(...button.dataset.watch.split(" ").map(Number));
}
drawCharts(data);
const playable = data.episodes.filter((row) => hasReplay(row.scene));
const own = playable.filter((row) => row.agent === 0);
const failure = playable.find((row) => isFailure(row, data.event));
const opening = failure ?? own.find((row) => !row.log_collision) ?? own[0];
if (opening) await player.show(opening.scene, opening.agent);
else $("#player").hidden = true;
