import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from places import HELPERS, ROOT
from run_helpers import KINEMATIC_FLAGS, cli, contents, lines, packed, restless_traffic, summary

from reachgym.calibration.storage import load_state
from reachgym.experiments.running import shard
from reachgym.experiments.running.journal import sole_writer
from reachgym.experiments.running.ray_workers import _PRIVATE

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the agents send SIGKILL")
AGENTS = ("--agent", "mpc", "--agent", "run_helpers:Fidgets", "--agent", "run_helpers:Stops")


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    scenes = packed(tmp_path_factory.mktemp("scenes"), restless_traffic(5))
    return (
        "run",
        "--scenes",
        scenes,
        *AGENTS,
        *KINEMATIC_FLAGS,
        "--protocol",
        "paper",
        "--shard-size",
        3,
    )


@pytest.fixture(scope="module")
def undisturbed(command, tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    assert cli(*command, "--out", folder, "--save-calibration", folder / "state.safetensors") == 0
    return folder


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_same_run(folder, undisturbed):
    for name in ("episodes.jsonl", "summary.json", "episodes.csv", "report.html"):
        assert (Path(folder) / name).read_bytes() == (undisturbed / name).read_bytes(), name


def test_state_carries_within_a_shard_and_not_across(command, undisturbed):
    assert cli(*command, "--shard-size", 1, "--out", "alone") == 0
    pairs = zip(lines("alone")[::3], lines(undisturbed)[::3], strict=True)
    assert [alone == carried for alone, carried in pairs] == [True, False, False, True, False]


def test_a_saved_state_goes_on_where_the_run_ended(command, undisturbed, tmp_path):
    assert cli(*command, "--limit", 1, "--save-calibration", "first.safetensors") == 0
    second = packed(tmp_path, restless_traffic(2)[1:])
    options = (
        "--forecaster",
        "kinematic",
        "--calibration",
        "first.safetensors",
        "--protocol",
        "paper",
    )
    assert cli("run", "--scenes", second, "--agent", "mpc", *options, "--out", "second") == 0
    assert lines("second")[0] | {"scene": 1} == lines(undisturbed)[3]


def test_workers_give_the_same_run_though_one_is_killed(command, undisturbed):
    Path("stop-scene-1").write_text("kill")
    assert cli(*command, "--workers", 2, "--out", "out") == 0
    assert not Path("stop-scene-1").exists()
    assert_same_run("out", undisturbed)


def test_ray_gives_the_same_run_though_a_worker_is_killed(command, undisturbed):
    pytest.importorskip("ray")
    Path("stop-scene-4").write_text("kill")
    assert cli(*command, "--ray", "--workers", 2, "--out", "out") == 0
    assert not Path("stop-scene-4").exists()
    assert_same_run("out", undisturbed)


# `ray start --head` would also start the API server, which asks cloud services who hosts it.
CLUSTER = """
import socket, sys, time, ray
from reachgym.experiments.running.ray_workers import _start_private_instance

_start_private_instance(ray, 2)
with socket.create_server(("127.0.0.1", 0)) as free:
    port = free.getsockname()[1]
node = ray._private.worker._global_node
node._ray_params.ray_client_server_port = port
node.start_ray_client_server()
for _ in range(600):
    with socket.socket() as probe:
        if probe.connect_ex(("127.0.0.1", port)) == 0:
            break
    time.sleep(0.1)
print(port, flush=True)
sys.stdin.read()
ray.shutdown()
"""


@pytest.mark.skipif("REACHGYM_TEST_CLUSTER" not in os.environ, reason="set REACHGYM_TEST_CLUSTER")
def test_a_ray_client_gives_the_same_run(command):
    pytest.importorskip("ray")
    pytest.importorskip("grpc")
    cheap = (*command[:3], "--agent", "run_helpers:Fidgets", "--protocol", "paper")
    paths = os.pathsep.join([str(HELPERS), *filter(None, sys.path)])
    # Ray's proxy forks a server for each client, and gRPC's fork handlers now and then kill it.
    env = os.environ | _PRIVATE | {"PYTHONPATH": paths, "GRPC_ENABLE_FORK_SUPPORT": "0"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", CLUSTER], env=env, **pipes) as cluster:
        assert cli(*cheap, "--out", "here") == 0
        remote = ("--ray", f"ray://127.0.0.1:{int(cluster.stdout.readline())}", "--out", "out")
        run = [sys.executable, "-m", "reachgym", *map(str, cheap), *remote]
        done = subprocess.run(run, env=env, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert_same_run("out", Path("here"))


def test_a_malformed_ray_address_is_refused(command, capsys):
    pytest.importorskip("ray")
    assert cli(*command, "--ray", "no-port", "--out", "out") == 2
    assert "use HOST:PORT" in capsys.readouterr().err
    assert not Path("out").exists()


def test_a_scene_that_kills_every_worker_stops_the_run(command, capsys):
    Path("stop-scene-1").write_text("kill kill kill")
    few = *command[:3], "--agent", "run_helpers:Stops", "--limit", 2, "--out", "out"
    assert cli(*few, "--workers", 2) == 2
    assert "scene-1: 3 workers died" in capsys.readouterr().err
    assert [line["file"] for line in lines("out")] == ["scene-0"]


def test_a_killed_run_resumes_to_the_same_files(command, undisturbed):
    Path("stop-scene-2").write_text("kill")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(HELPERS), str(ROOT.parent)])}
    arguments = [sys.executable, "-m", "reachgym", *map(str, command), "--out", "out"]
    assert subprocess.run(arguments, env=environment).returncode == -signal.SIGKILL
    assert [line["scene"] for line in lines("out")] == [0, 0, 0, 1, 1, 1]
    with open("out/episodes.jsonl", "a") as file:  # as if killed while storing the next scene
        file.write(json.dumps(lines(undisturbed)[6]) + '\n{"agent": "run_hel')
    assert cli(*command, "--out", "out", "--resume") == 0
    assert_same_run("out", undisturbed)


def test_resuming_restores_the_calibrator_and_drives_nothing_twice(
    command, undisturbed, monkeypatch
):
    monkeypatch.setattr(shard, "_CHECKPOINT_EVERY", 0.0)
    resumed = *command, "--out", "out", "--resume", "--save-calibration", "state.safetensors"
    for scene in (2, 4):
        Path(f"stop-scene-{scene}").write_text("interrupt")
        assert cli(*resumed) == 130
        Path(f"stop-scene-{scene - 1}").write_text("interrupt")
    assert cli(*resumed) == 0
    assert cli(*resumed) == 0  # a finished run has nothing left to do
    assert_same_run("out", undisturbed)
    saved, expected = (load_state(folder / "state.safetensors") for folder in (Path(), undisturbed))
    np.testing.assert_equal(saved.arrays, expected.arrays)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (("--miss-rate", 0.1), "miss_rate was 0.05 and is now 0.1"),
        (("--shard-size", 2), "shard_size"),
        (("--agent", "idm"), "agents"),
        (("--limit", 4), "number of scenes"),
        (("--seed", 1), "seed"),
    ],
)
def test_resuming_with_another_configuration_is_refused(
    command, undisturbed, change, named, capsys
):
    before = contents(undisturbed)
    assert cli(*command, *change, "--out", undisturbed, "--resume") == 2
    assert named in capsys.readouterr().err
    assert contents(undisturbed) == before


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        (".reachgym/run/identity.json", '{"format_version": 99}', "format version 99"),
        (".reachgym/run/receipt-0.json", '{"format_ver', "is damaged"),
        (".reachgym/run/receipt-0.json", '{"format_version": 1}', "is damaged"),
        (".reachgym/run/identity.json", None, "no run to resume"),
        ("episodes.jsonl", "", "has 0 of the 2 finished episodes"),
    ],
)
def test_a_damaged_run_is_not_resumed(command, name, content, cause, capsys):
    cheap = *command[:3], "--agent", "replay", "--limit", 2, "--out", "out"
    assert cli(*cheap) == 0
    Path("out", name).unlink() if content is None else Path("out", name).write_text(content)
    assert cli(*cheap, "--resume") == 2
    assert cause in capsys.readouterr().err
    assert summary("out")["scenes"]["driven"] == 2


def test_two_runs_cannot_share_a_folder(command, undisturbed, capsys):
    with sole_writer(undisturbed):
        assert cli(*command, "--out", undisturbed, "--overwrite") == 2
    assert "another run is writing there" in capsys.readouterr().err
    assert len(lines(undisturbed)) == 15
