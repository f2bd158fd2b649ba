"""Every listener here is simulated."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special, stats

from diffsynth import listening_results, listening_test
from diffsynth.listening.responses import Response
from diffsynth.listening.statistics import fit_psychometric, summarise

STEPS = [f"in/step_{n}" for n in range(1, 10)]


def simulate(design, respond, listeners=4):
    """A file for each listener, who answers ``respond(listener, *stimuli)``."""
    Path("answers").mkdir()
    for listener in range(listeners):
        rows = [
            f"L{listener},{' '.join(trial)},{respond(listener, *map(design.stimuli.get, trial))}"
            for trial in design.trials * design.repeats
        ]
        Path(f"answers/{listener}.csv").write_text("\n".join(["listener,stimuli,response", *rows]))
    return {(m.measure, m.subject): m for m in listening_results("answers", out="out").measures}


def test_the_fit_maximises_the_likelihood_under_jeffreys_prior():
    steps = np.repeat(np.arange(1.0, 8), 3)
    chosen, x = (steps > 3.5).astype(float), np.stack([np.ones_like(steps), steps], 1)

    def cost(weights):
        p = special.expit(x @ weights)
        prior = np.linalg.slogdet(x.T * (p * (1 - p)) @ x)[1] / 2
        return -stats.bernoulli.logpmf(chosen, p).sum() - prior

    intercept, slope = optimize.minimize(cost, [0, 0]).x
    assert fit_psychometric(steps, chosen) == pytest.approx((-intercept / slope, slope), rel=1e-3)


def test_intervals_cover_a_known_boundary_and_slope(sounds):
    sounds(*STEPS)
    design = listening_test("in", choices=["ba", "da"], repeats=10, out="test").design
    random, covered = np.random.default_rng(0), []
    for _ in range(60):
        responses = [
            Response(str(n), (own,), "da" if 1.5 * (own.step - at) > random.logistic() else "ba", 1)
            for n, at in enumerate(random.normal(4.3, 0.5, 6))
            for own in [*design.stimuli.values()] * design.repeats
        ]
        found = {row.measure: row for row in summarise(design, responses)}
        truth = {"boundary": 4.3, "slope": 1.5}
        covered.append([found[k].low < value < found[k].high for k, value in truth.items()])
    assert (np.mean(covered, 0) >= 0.85).all() and not np.all(covered)


def test_confusions_count_by_the_answer_in_a_files_name(sounds):
    sounds("in/ba_1", "in/ba_2", "in/ba_3", "in/da_1")
    design = listening_test("in", choices=["ba", "da"], out="test").design
    found = simulate(design, lambda _, own: "da" if own.item == "ba_2" else own.answer)
    assert found["confusion", "in: ba: da"].estimate == pytest.approx(1 / 3, abs=1e-3)
    assert found["correct", "in"].estimate == 0.75


def test_abx_counts_matches_by_pair(sounds):
    sounds(*STEPS[:4])
    design = listening_test("in", task="abx", out="test").design
    found = simulate(design, lambda _, a, b, x: "AB"[x == b and 1 in (a.step, b.step)])
    assert [found["correct", f"in: {p}"].estimate for p in ("1 and 3", "2 and 4")] == [1, 0.5]


def test_preferences_do_not_depend_on_the_order(sounds):
    sounds("new/x", "new/y", "old/x", "old/y")
    design = listening_test("new", "old", task="ab", out="test").design
    found = simulate(design, lambda n, a, b: "AB"[b.group == "new" and n > 0])
    assert found["preference", "new and old: new"].estimate == (0.5 + 3) / 4


def test_mos_has_students_interval_and_bad_files_are_named(sounds):
    sounds("<b>/x", "<b>/y")
    design = listening_test("<b>", task="mos", out="test").design
    found = simulate(design, lambda n, own: (3, 3, 4, 3)[n])["mos", "<b>"]
    interval = stats.ttest_1samp([3, 3, 4, 3], 0).confidence_interval()
    assert (found.low, found.high) == pytest.approx(tuple(interval), abs=1e-3)
    assert "<b>" not in Path("out/report.html").read_text()

    shutil.copy("answers/0.csv", "answers/0 (1).csv")
    lines = Path("answers/1.csv").read_text().splitlines()
    Path("answers/1.csv").write_text("\n".join(lines[:-1]))
    Path("answers/2.csv").write_text(f"{lines[0]}\nL2,s0,3")
    causes = {error.path.name: error.cause for error in listening_results("answers").skipped}
    assert causes.keys() == {"0 (1).csv", "1.csv", "2.csv"}
    assert "repeats" in causes["0 (1).csv"] and "incomplete" in causes["1.csv"]
    assert "another test" in causes["2.csv"]


def test_praats_table_of_results_is_read(sounds):
    sounds("a/x", "b/x")
    design = listening_test("a", "b", task="ab", out="test").design
    rows = [f"{who}\t{','.join(trial)}\tA\t1.2" for who in "pq" for trial in design.trials]
    Path("all.tsv").write_text("\n".join(["subject\tstimulus\tresponse\treactionTime", *rows]))
    assert {(m.estimate, m.listeners) for m in listening_results("all.tsv").measures} == {(0.5, 2)}
