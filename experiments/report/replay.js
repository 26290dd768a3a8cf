// Unpacks what replay.py packed, into metres and radians.

const UNITS = [0.05, 0.05, 0.01, 0.05];

function decodePath(differences, width = 2) {
  const sums = Array(width).fill(0);
  const points = [];
  for (let at = 0; at < differences.length; at += width) {
    points.push(sums.map((_, axis) => (sums[axis] += differences[at + axis]) * UNITS[axis]));
  }
  return points;
}

const decodePaths = (paths) => paths.map((path) => decodePath(path));

function decodeTracks(tracks) {
  return tracks.map((track) => {
    const poses = [];
    for (const [first, path] of track.spans) decodePath(path, 3).forEach((pose, i) => (poses[first + i] = pose));
    return [track.id, { ...track, poses }];
  });
}

function decodeLight(light) {
  const [centre, ...way] = decodePath(light.path);
  return { ...light, centre, way };
}

// `breach` becomes the step at which the plan would have hit someone, if there is one.
function decodeDecision(decision, breaches) {
  const users = decision.users?.map((user) => ({ ...user, modes: decodePaths(user.modes), tubes: user.tubes.map(decodePaths) }));
  const breach = breaches.find(([issued]) => issued === decision.step)?.[1];
  return { ...decision, plan: decodePath(decision.plan), users, breach };
}

// A plan's style and its words. An assured plan need not be clear of every tube.
function verdictOf(decision) {
  if (decision?.breach !== undefined) return ["breach", "assured, but a breach"];
  if (decision?.assured) return ["", "assured"];
  return { true: ["", "certified"], false: ["uncertified", "not certified"] }[decision?.certified] ?? ["", ""];
}

function decodeDrive(drive, logged, start) {
  const ego = decodePath(drive.ego, 4);
  return {
    ...drive,
    ego,
    end: start + ego.length - 1,
    tracks: new Map([...logged, ...decodeTracks(drive.tracks)]),
    decisions: drive.decisions.map((decision) => decodeDecision(decision, drive.breaches ?? [])),
    misses: drive.misses.map(([issued, step, id, ...at]) => ({ issued, step, id, at: decodePath(at)[0] })),
  };
}

const hasReplay = (scene) => $(`#replay-${scene}`) !== null;

async function loadReplay(scene) {
  const bytes = Uint8Array.from(atob($(`#replay-${scene}`).textContent), (letter) => letter.charCodeAt(0));
  const packed = await new Response(new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"))).json();
  const logged = decodeTracks(packed.tracks);
  return {
    start: packed.start,
    egoId: packed.egoId,
    goal: decodePath(packed.goal)[0],
    roads: Object.entries(packed.roads).map(([kind, paths]) => [kind, decodePaths(paths)]),
    lights: (packed.lights ?? []).map(decodeLight), // a resumed run may hold older replays
    drives: packed.drives.map((drive) => decodeDrive(drive, logged, packed.start)),
  };
}
