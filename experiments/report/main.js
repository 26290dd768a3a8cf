// Starts the page, with the first agent's worst scene in the player, unless the log is to blame.

const data = JSON.parse($("#data").textContent);
const player = new Player(data);
new EpisodeList(data, async (row) => {
  await player.show(row.scene, row.agent);
  $("#player").scrollIntoView({ behavior: "smooth" });
});
drawCharts(data);
const playable = data.episodes.filter((row) => row.agent === 0 && hasReplay(row.scene));
const opening = playable.find((row) => !row.log_collision) ?? playable[0];
if (opening) await player.show(opening.scene);
else $("#player").hidden = true;
