import random
import re
import shutil

import numpy as np
import pytest
from env_helpers import mover, scene_of
from run_helpers import ExpectsStillness, blocked_road, crashing_log, open_road, too_short
from scenes_helpers import lit_scene

from reachgym.experiments.certifying.certificate import certify
from reachgym.experiments.certifying.claim import Claim
from reachgym.experiments.driving.config import RunConfig
from reachgym.experiments.report import content, page
from reachgym.experiments.report.ranking import WorstScenes, severity
from reachgym.experiments.running import journal
from reachgym.experiments.running.runner import run_agents
from reachgym.scenes.source import open_scenes

SCENE = "</script><img src=x onerror=window.broken=1>&amp;{{ 7 * 7 }}<!--"
AGENT = "run_helpers:<b onclick='x'>\"Still\"</b>"
FLAGS = (
    *("--disable-gpu", "--disable-quic", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    scenes = [open_road(SCENE), blocked_road(), too_short("<i>short</i>"), open_road("another")]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(f"run_helpers.{AGENT.partition(':')[2]}", ExpectsStillness, raising=False)
        config = RunConfig((AGENT, "replay", "run_helpers:Raises"))
        return run_agents(scenes, config, tmp_path_factory.mktemp("report"))


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    found = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if found is None:
        pytest.skip("needs Chromium on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=found, args=FLAGS)


@pytest.fixture
def tab(browser, report):
    """The report, offline. It must raise no error and ask for no other file."""
    tab = browser.new_page(offline=True, viewport={"width": 1300, "height": 900})
    errors, requests = [], []
    tab.on("pageerror", lambda error: errors.append(error))
    tab.on("request", lambda request: requests.append(request.url))
    address = (report.folder / "report.html").as_uri()
    tab.goto(address)
    tab.wait_for_selector("#player[data-scene]")
    yield tab
    tab.close()
    assert (errors, requests) == ([], [address])


def watch(tab, scene, step):
    tab.select_option("#scene", str(scene))
    tab.wait_for_selector(f"#player[data-scene='{scene}']")
    tab.fill("#time", str(step))


def where(tab, panel, colour):
    """The pixels (n, 2) of exactly one colour, in m from the middle of a panel, y up."""
    script = """(canvas, colour) => {
        const {width, height} = canvas;
        const {data} = canvas.getContext("2d").getImageData(0, 0, width, height);
        const found = [], metres = 80 / Math.min(width, height);
        for (let i = 0; i < width * height; i++)
            if (colour.every((value, c) => data[4 * i + c] === value) && data[4 * i + 3] === 255)
                found.push([i % width - width / 2, height / 2 - i / width].map(p => p * metres));
        return found;
    }"""
    return np.reshape(
        tab.locator("canvas").nth(panel).evaluate(script, list(bytes.fromhex(colour))), (-1, 2)
    )


def column(tab, number):
    return tab.locator(f"#episodes td:nth-child({number})").all_text_contents()


def test_names_with_markup_stay_text(tab):
    assert tab.locator("#comparison tbody th").first.text_content() == AGENT
    assert SCENE in column(tab, 1)
    assert SCENE in tab.locator("#scene option").all_text_contents()
    assert "<i>short</i>" in tab.text_content("#skipped li")
    assert tab.locator("img, [onclick]").count() == 0
    assert tab.evaluate("window.broken") is None


def test_the_table_and_charts_show_the_runs_figures(tab):
    cells = tab.locator("#comparison tbody tr").first.locator("td")
    assert cells.nth(3).inner_text().split("\n") == ["0.333", "0.061 to 0.792"]  # Wilson, 1 of 3
    assert tab.locator("#comparison .bad").all_text_contents() == ["1"]
    tips = {
        c: tab.locator(f"#{c} circle title").all_text_contents()
        for c in ("coverage", "area", "calibration", "trade")
    }
    assert (tips["coverage"][0], tips["coverage"][2]) == (
        f"{AGENT}: 0.5, 1",
        f"{AGENT}: 1.5, 0.333",
    )
    assert tips["area"][5].startswith(f"{AGENT}: 3, 113.")
    assert tips["calibration"] == [f"{AGENT}: 1, 0", f"{AGENT}: 4, 0"]
    assert "replay: 0, 1" in tips["trade"]
    tab.locator("#trade input").nth(1).uncheck()
    assert tab.locator("#trade circle").count() == 2


def test_episodes_come_worst_first_and_sort(tab):
    assert column(tab, 3)[:3] == ["agent failed", "collision, at fault", "finished"]
    tab.click("#episodes th:nth-child(4) button")
    assert (column(tab, 4)[0], column(tab, 4)[-1]) == ("-0.300", "–")
    tab.click("#episodes th:nth-child(4) button")
    assert column(tab, 4)[-3:] == ["1.000", "-0.300", "–"]
    tab.fill("#filter", "blocked replay")
    assert (column(tab, 1), column(tab, 2)) == (["blocked"], ["replay"])


def test_the_player_draws_each_agent_where_it_was(tab):
    watch(tab, 1, 30)  # coasting is at x = 15 m, the log stopped at 10 m, the parked car at 20.2 m
    gaps = [where(tab, n, "667489").mean(0) - where(tab, n, "6cb4f0").mean(0) for n in (0, 1)]
    np.testing.assert_allclose(gaps, [(5.2, 0), (10.2, 0)], atol=0.4)
    tab.fill("#time", "60")
    assert tab.locator(".status").all_text_contents() == [
        "5.0 m/s · collision, at fault",
        "0.0 m/s",
    ]
    assert (len(where(tab, 0, "ff4545")) > 100, len(where(tab, 1, "ff4545"))) == (True, 0)


def test_marks_show_misses_and_plans_not_certified(tab):
    watch(tab, 0, 24)
    marks = tab.locator(".marks").first
    titles = {
        kind: [m.get_attribute("title") for m in marks.locator(kind).all()]
        for kind in (".miss", ".uncertified")
    }
    assert titles[".uncertified"] == [f"plan not certified at {t} s" for t in (7.0, 7.5, 8.0, 8.5)]
    assert (titles[".miss"][0], len(titles[".miss"])) == ("a set missed at 2.5 s", 14)
    assert len(where(tab, 0, "ff5cd6")) == 0
    marks.locator(".miss").first.click()
    assert (tab.text_content("#clock"), len(where(tab, 0, "ff5cd6")) > 0) == ("2.5 s", True)
    with_tubes = tab.locator("canvas").first.screenshot()
    tab.uncheck("[data-layer=tubes]")
    assert tab.locator("canvas").first.screenshot() != with_tubes


def test_playing_runs_to_the_end_and_a_failure_shows_its_traceback(tab):
    tab.locator("#episodes tbody button").first.click()
    tab.wait_for_function("document.querySelector('.panel select').value === '2'")
    tab.fill("#time", "86")
    tab.click("#play")
    tab.wait_for_function("document.querySelector('#play').textContent === 'Play'")
    assert tab.text_content("#clock") == "9.0 s"
    assert "RuntimeError: <b>lost</b>" in tab.locator(".error").first.inner_text()


def test_a_long_run_keeps_only_its_worst_scenes(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "_REPLAYS", 4)
    monkeypatch.setattr(content, "LISTED_EPISODES", 3)
    scenes = [(blocked_road if n % 5 == 4 else open_road)(f"scene-{n}") for n in range(10)]

    def embedded():
        run_agents(scenes, RunConfig(("constant",)), tmp_path)
        text = (tmp_path / "report.html").read_text()
        return dict(re.findall(r'id="replay-(\d+)">(.*?)<', text)), text

    replays, text = embedded()
    assert list(replays) == ["4", "9", "0", "1"]
    assert len(list(tmp_path.rglob("replay-*"))) == 4
    assert "These are the 4 episodes of the worst scenes" in text
    listing = re.search(r'id="data">(.*?)<', text)[1]
    monkeypatch.setattr(page, "DATA_BYTES", len(listing + replays["4"] + replays["9"]))
    replays, text = embedded()
    assert list(replays) == ["4", "9"]
    assert "The player holds the worst 2 scenes" in text


def test_the_worst_scenes_do_not_depend_on_the_order():
    draw = random.Random(0)
    fine = dict.fromkeys(("failed", "collision", "offroad", "certified"))
    scenes = [
        [
            fine | {"agent": agent, "scene": n, "progress": draw.choice([0.2, 0.5, 1])}
            for agent in "ab"
        ]
        for n in range(60)
    ]
    expected = {
        episode["scene"]
        for own in zip(*scenes, strict=True)
        for episode in sorted(own, key=lambda e: -severity(e))[:5]
    }
    draw.shuffle(scenes)
    worst = WorstScenes(5)
    dropped = [index for episodes in scenes for index in worst.add(episodes)]
    assert set(worst.ranked()) == expected
    assert sorted(dropped) == sorted(set(range(60)) - expected)


def test_the_player_shows_a_light_as_it_is_at_each_step(browser, tmp_path):
    run_agents(lit_scene(), RunConfig(("replay",)), tmp_path)
    tab = browser.new_page(offline=True, viewport={"width": 1300, "height": 900})
    tab.goto((tmp_path / "report.html").as_uri())
    for step, shown in enumerate([None, "ff3b30", "19e68c"], 10):
        watch(tab, 0, step)
        assert {c for c in ("ff3b30", "19e68c") if len(where(tab, 0, c))} == {shown} - {None}
    away = where(tab, 0, "19e68c").mean(0) - where(tab, 0, "6cb4f0").mean(0)
    np.testing.assert_allclose(away, (20 - 6, 8), atol=0.5)


def test_the_player_shows_traffic_that_reacted(browser, tmp_path):
    scene = scene_of(mover(0, 0, 5), mover(-12, 0, 5))
    run_agents(scene, RunConfig(("run_helpers:Halts", "replay"), traffic="reactive"), tmp_path)
    tab = browser.new_page(viewport={"width": 1300, "height": 900})
    tab.goto((tmp_path / "report.html").as_uri())
    watch(tab, 0, 90)
    gaps = [(where(tab, n, "6cb4f0").mean(0) - where(tab, n, "667489").mean(0))[0] for n in (0, 1)]
    assert 4 < gaps[0] < 10  # on its log the follower would have passed through the ego
    assert gaps[1] == pytest.approx(12, abs=0.5)


def test_a_differing_episode_opens_with_both_agents(tab):
    assert tab.locator("#pairs tbody tr").first.locator("b").first.text_content() == "+0.333"
    tab.click(".differing summary")
    assert tab.locator(".differing td").first.text_content() == "blocked"
    watch(tab, 0, 20)
    tab.locator(".panel select").nth(1).select_option("2")
    tab.click(".differing button")
    tab.wait_for_selector("#player[data-scene='1']")
    assert [select.input_value() for select in tab.locator(".panel select").all()] == ["0", "1"]


def test_a_certificate_opens_on_its_failures(browser, tmp_path):
    scenes = open_scenes([open_road(), crashing_log(SCENE)])
    certify(scenes, RunConfig(("run_helpers:Halts", "replay")), Claim(risk=0.8), lambda: tmp_path)
    tab = browser.new_page()
    tab.goto((tmp_path / "report.html").as_uri())
    tab.wait_for_selector("#player[data-scene='1']")
    assert tab.locator(".panel select").first.input_value() == "1"
    assert tab.locator(".verdict .badge").all_text_contents() == [
        f"{verb} a risk of at most 80%" for verb in ("shows", "does not show")
    ]
    assert tab.locator(".failures button").all_text_contents() == [SCENE]
    assert tab.locator("img").count() == 0


def test_the_player_shows_assured_plans_and_where_a_breach_would_hit(browser, tmp_path):
    scene = scene_of(mover(0, 0, 5), mover(34.2))  # it is hit at step 61
    run_agents(scene, RunConfig(("run_helpers:AssuresCoasting",)), tmp_path)
    tab = browser.new_page(viewport={"width": 1300, "height": 900})
    tab.goto((tmp_path / "report.html").as_uri())
    watch(tab, 0, 34)
    assert (tab.text_content(".status"), len(where(tab, 0, "ff8a80"))) == ("5.0 m/s · assured", 0)
    assert tab.locator(".marks .breach").count() == 6
    tab.locator(".marks .breach").first.click()
    assert tab.text_content(".status") == "5.0 m/s · assured, but a breach"
    assert (tab.text_content("#clock"), len(where(tab, 0, "ff8a80")) > 50) == ("3.5 s", True)
    assert tab.locator("#conduct b").last.text_content() == f"{6 / 11:.4f}"
