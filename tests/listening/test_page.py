from itertools import pairwise
from pathlib import Path

import pandas as pd
import parselmouth
import pytest

from diffsynth import DiffsynthError, listening_results, listening_test
from diffsynth.cli import main

STEPS = [f"secret/step_{n}" for n in (1, 2, 3)]


def start(tab, listener):
    tab.goto(Path("test/index.html").absolute().as_uri())
    tab.fill("#listener", listener)
    tab.click("#start")
    tab.click("#continue")


def test_a_listener_practises_reloads_finishes_and_is_scored(sounds, tab):
    sounds(*STEPS)
    words = ["choices=[<b>,=da]", "repeats=1", "practice=1", "out=test"]
    assert main(["listening-test", "secret", *words]) == 0
    shared = Path("test/index.html").read_text() + Path("test/test.ExperimentMFC").read_text()
    assert "secret" not in shared and "step_" not in shared

    start(tab, "Zoë, <i>")
    assert tab.inner_text("#choices button >> nth=0").startswith("<b>")
    tab.click("#choices button >> nth=0")
    tab.click("#continue")
    tab.click("#choices button >> nth=1")
    tab.reload()
    assert "Zoë, <i>" in tab.inner_text("#pause")
    tab.click("#continue")
    assert tab.inner_text("#count") == "2 of 3"
    tab.wait_for_selector("#choices button:enabled")
    tab.keyboard.press("1")
    with tab.expect_download() as saved:
        tab.click("#choices button >> nth=1")
    saved.value.save_as("answers/zoe.csv")

    assert pd.read_csv("answers/zoe.csv").phase.tolist() == ["practice", "test", "test", "test"]
    responses = listening_results("answers").responses
    assert [own.response for own in responses] == ["=da", "<b>", "=da"]
    assert {own.heard[0].step for own in responses} == {1, 2, 3}
    assert {own.listener for own in responses} == {"Zoë, <i>"}
    assert all(0 <= own.rt_ms < 30_000 for own in responses)


def test_each_listener_has_a_balanced_order_of_their_own(sounds, tab):
    sounds(*STEPS)
    listening_test("secret", task="abx", distance=1, repeats=3, practice=0, out="test")
    start(tab, "a")
    first, again, other = (tab.evaluate("orderFor", name) for name in ("a", "a", "b"))
    assert first == again != other
    assert sorted(first[:8]) == sorted(first[8:16]) == sorted(other[16:])
    assert all(one != following for one, following in pairwise(first))
    tab.click("#choices button >> nth=0")
    with tab.expect_download() as saved:
        tab.click("#save")
    saved.value.save_as("early.csv")
    with pytest.raises(DiffsynthError, match=r"early\.csv: is incomplete: 'a' has 1 of 24"):
        listening_results("early.csv")


@pytest.mark.parametrize(
    ("task", "trials"), [("identification", 4), ("abx", 8), ("ab", 4), ("mos", 4)]
)
def test_praat_reads_the_experiment(sounds, task, trials):
    sounds("in/a/x", "in/a/y", "in/b/x", "in/b/y")
    choices = ['"x"', "y_%"] * (task == "identification")
    design = listening_test("in", task=task, choices=choices, out="test").design
    experiment = parselmouth.read("test/test.ExperimentMFC")
    experiment.save("again.txt")
    assert experiment.class_name == "ExperimentMFC" and len(design.trials) == trials
    assert all(f'"{",".join(trial)}"' in Path("again.txt").read_text() for trial in design.trials)


def test_another_test_is_not_replaced_and_a_lone_sound_is_named(sounds):
    sounds("in/a/x", "in/a/y", "in/b/x")
    for _ in range(2):
        listening_test("in", task="mos", out="test")
    with pytest.raises(DiffsynthError, match="holds another test"):
        listening_test("in/a", task="mos", out="test")
    with pytest.raises(DiffsynthError, match="a/y has no namesake"):
        listening_test("in", task="ab", out="other")
