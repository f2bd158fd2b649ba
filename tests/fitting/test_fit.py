from dataclasses import replace

import pytest
import torch
from scipy import stats

from diffsynth.analysis.voicing import find_voicing
from diffsynth.data.speech import Speech
from diffsynth.errors import InputError
from diffsynth.io.audio import read_audio
from diffsynth.io.labels import read_labels
from diffsynth.io.segments import Segment
from diffsynth.models.base import TrajectoryModel, bandwidth_table, frequency_table, token_values
from diffsynth.models.parameters import by_phone
from diffsynth.models.stored import load_model, save_models
from diffsynth.report.corpus import speaker_sections


class Steady(TrajectoryModel):
    """A user's model: every phone holds its formants."""

    def __init__(self, phones):
        super().__init__(phones)
        self.target = frequency_table(by_phone(self.phones))
        self.bandwidth = bandwidth_table(by_phone(self.phones))

    def tracks(self, utterance):
        each = token_values(self.target, utterance), self.bandwidth()[utterance.phones]
        return tuple(map(utterance.frames.take, each))


@pytest.fixture(scope="module")
def syllables(klattgrid_corpus):
    return klattgrid_corpus("locus", vowels="iaou")


@pytest.fixture(scope="module")
def locus(syllables, fit):
    """/b/ and /d/ before four vowels, but /g/ before only one."""
    takes = [take for take in syllables[0] if take.name[0] != "g" or take.name[1] == "a"]
    return fit(takes, "locus", held_out={"bo1", "do2"})


def named(syllables, *names):
    return [take for take in syllables[0] if take.name in names]


def assert_recovered(rows, truth):
    tolerances = {"locus_slope": {"abs": 0.03}, "target": {"rel": 0.03}}
    for key, true in truth.items():
        if key[0] != "locus_intercept":
            tolerance = tolerances.get(key[0], {"rel": 0.1})
            assert rows[key].estimate == pytest.approx(true, **tolerance), key


def test_locus_equations_are_recovered(syllables, locus):
    assert_recovered(locus[1], {key: true for key, true in syllables[1].items() if key[1] != "g"})


@pytest.mark.parametrize("model", ["superposition", "resonance"])
def test_crossing_resonances_are_recovered(klattgrid_corpus, fit, model):
    takes, truth = klattgrid_corpus(model, vowels="aiu")
    assert_recovered(fit(takes, model)[1], truth)


def test_what_the_data_cannot_determine_has_no_number(locus):
    for key in ("locus_slope", "g", 2), ("locus_intercept", "g", 2), ("vc_locus_slope", "b", 2):
        row = locus[1][key]
        assert (row.status, row.estimate, row.low, row.high) == ("undetermined", None, None, None)


def test_one_recording_gives_an_estimate_but_no_interval(syllables, fit):
    row = fit(named(syllables, "ba1"), "locus")[1]["target", "a", 2]
    assert (row.status, row.low) == ("undetermined", None)
    assert row.estimate == pytest.approx(1150, rel=0.03)


def test_an_interval_is_students_for_the_scatter_between_recordings(klattgrid_corpus, fit):
    takes = klattgrid_corpus("locus", vowels="i", scatter=0.05)[0]
    found, rows = fit(takes, {"name": "locus", "additions": {"neighbours": False}})
    tokens_hz = [found.controls(take.name).formants_hz[0, 60, 1].item() for take in takes]
    low, high = stats.ttest_1samp(tokens_hz, 0).confidence_interval()
    assert high - low > 100
    assert rows["target", "i", 2].low == pytest.approx(low, abs=0.15 * (high - low))
    assert rows["target", "i", 2].high == pytest.approx(high, abs=0.15 * (high - low))


def test_held_out_recordings_are_predicted_without_being_heard(syllables, fit, locus):
    held = {name: own for name, own in locus[0].recordings.items() if own.predicted is not None}
    assert held.keys() == {"bo1", "do2"}
    assert max(own.harmonic_penalty_db for own in held.values()) < 2
    score = locus[0].heldout
    assert score.error_hz[1] < 20 < 50 < score.phone_mean_error_hz[1]
    takes = named(syllables, "ba1", "ba2", "bi1")
    unheard = fit(takes, "locus", held_out={"bi1"})[0].recordings["bi1"]
    assert unheard.harmonic_penalty_db > 4
    assert unheard.score.phone_mean_error_hz[1] > 800


def test_the_two_step_method_comes_close(syllables, fit):
    takes = [take for take in syllables[0] if take.name[0] == "d"]
    row = fit(takes, "locus", method="two_step")[1]["locus_slope", "d", 2]
    assert row.estimate == pytest.approx(0.38, abs=0.08)


def test_frozen_values_are_fixed_and_a_voices_other_phones_are_kept(syllables, fit, locus):
    model = {"name": "locus", "freeze": ["time_constant/b:25"]}
    found, rows = fit(named(syllables, "ba1", "ba2"), model, voice=locus[0].model)
    assert (rows["time_constant", "b", 2].status, rows["time_constant", "b", 2].estimate) == (
        "fixed",
        25,
    )
    d = [phone.symbol for phone in found.model.phones].index("d")
    kept = locus[1]["locus_slope", "d", 2].estimate
    assert found.model.locus_slope()[d, 1].item() == pytest.approx(kept, abs=1e-4)


def test_a_misplaced_boundary_of_ours_is_moved_back(syllables, fit):
    late, *rest = named(syllables, "da1", "da2", "do1", "do2", "du1")
    d, a = (segment for segment in late.segments if segment.label in ("d", "a"))
    segments = [replace(d, end_s=a.start_s + 0.012), replace(a, start_s=a.start_s + 0.012)]
    found, _ = fit([replace(late, segments=segments), *rest], "locus", ours="da1")
    assert found.recordings["da1"].speech.segments[2].start_s == pytest.approx(a.start_s, abs=0.004)


def test_a_learning_rate_far_too_high_is_survived(syllables, fit, caplog):
    found, _ = fit(named(syllables, "ba1", "ba2"), "locus", rate=1000)
    assert "diverged" in caplog.text
    assert found.controls("ba1").formants_hz[0, 55, 1].item() == pytest.approx(1150, rel=0.05)


def test_a_users_model_is_fitted_and_saved(syllables, fit, tmp_path):
    found, rows = fit(named(syllables, "bi1", "bi2"), {"_target_": f"{__name__}:Steady"})
    assert rows["target", "i", 2].estimate == pytest.approx(2250, rel=0.03)
    save_models(tmp_path / "model.json", {"": found.model})
    loaded = load_model(tmp_path / "model.json")
    torch.testing.assert_close(loaded.target(), found.model.target(), rtol=1e-5, atol=0)


def test_vowels_too_short_to_fit_are_refused(syllables, fit):
    take = replace(syllables[0][0], segments=[Segment(0.2, 0.205, "a")])
    with pytest.raises(InputError, match="voiced for long enough"):
        fit([take], "locus")


def test_connected_speech(data, fit):
    path = data / "sentences" / "slt_a0009.wav"
    samples, labels = read_audio(path).samples, read_labels(path.with_suffix(".lab"))
    model = fit([Speech("", path, samples, find_voicing(samples, 16000), labels)], "locus")[0].model
    f2_hz = dict(zip((p.symbol for p in model.phones), model.target()[:, 1].tolist(), strict=True))
    assert f2_hz["iy"] > 2200 > 1700 > f2_hz["ao"]


def test_the_report_has_its_plots_and_the_held_out_error(locus):
    sections = {own.title: "".join(own.blocks) for own in speaker_sections("", locus[0])}
    assert sections["Locus equations"].count("<svg") == 3 * 3
    assert "/d/ F2: slope 0.38 (" in sections["Locus equations"]
    assert sections["Transitions"].count("<image") == 3
    assert f">{locus[0].heldout.phone_mean_error_hz[1]:.0f}<" in sections["Held-out recordings"]
    assert "has converged" in sections["Convergence"]
