// Starts the page, with the first agent's worst scene in the player.

const data = JSON.parse($("#data").textContent);
const player = new Player(data);
new EpisodeList(data, async (row) => {
  await player.show(row.scene, row.agent);
  $("#player").scrollIntoView({ behavior: "smooth" });
});
drawCharts(data);
const opening = data.episodes.find((row) => row.agent === 0 && hasReplay(row.scene));
if (opening) await player.show(opening.scene);
else $("#player").hidden = true;
