"""Refinement, on speech whose controls are known and on a real sentence."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from pystoi import stoi

from diffsynth.analysis.voicing import Voicing
from diffsynth.commands.fit import fit
from diffsynth.commands.synth import synth
from diffsynth.io.audio import read_audio
from diffsynth.klatt import Controls, Klatt
from diffsynth.klatt.controls import CONTROLS
from diffsynth.klatt.response import measured_power
from diffsynth.losses.spectrogram import BandLoss, MelLoss, STFTLoss, row_losses
from diffsynth.optimise import Adam
from diffsynth.resynthesis.refine import RefineSettings, refine
from diffsynth.tracking.free import FormantFit

LOSSES = {"bands": BandLoss, "mel": MelLoss, "stft": STFTLoss}
KLATT = Klatt(engine="recursive")
FRAMES = 160
HISS, BURST, VOWEL = slice(10, 40), slice(60, 62), slice(75, 150)  # the vowel spans two pieces


def during(frames, value):
    track = torch.zeros(FRAMES)
    track[frames] = value
    return track


@pytest.fixture(scope="module")
def sta():
    """A hiss, a closure, a burst and a vowel, with other noise than the fit's."""
    formants = torch.tensor([650.0, 1250, 2500, 3500, 4500, 5600]).repeat(1, FRAMES, 1)
    controls = Controls(
        f0_hz=torch.linspace(150, 110, FRAMES),
        formants_hz=formants,
        bandwidths_hz=60 + formants / 30,
        voicing_db=during(VOWEL, 60),
        frication_db=during(HISS, 58) + during(BURST, 64),
        parallel_db=torch.tensor([0, 0, 35, 45, 55, 62]),
        tilt_db=10.0,
    )
    return controls, Klatt(engine="recursive", seed=7)(controls)[0].numpy()


def refined(takes, *, loss="bands", steps=12, learning_rate=1.0, held_out=None):
    recordings, formants, nothing = [], [], np.empty(0)
    for controls, samples in takes:
        f0_hz, voiced = controls.f0_hz[0].double().numpy(), controls.voicing_db[0].numpy() > 0
        recordings.append((samples, Voicing(*[nothing] * 3, f0_hz, voiced, ~voiced, 0.0)))
        unused = [torch.empty(0)] * 3
        formants.append(FormantFit(controls.formants_hz[0], controls.bandwidths_hz[0], *unused))
    return refine(
        recordings,
        formants,
        klatt=KLATT,
        loss=LOSSES[loss](),
        settings=RefineSettings(steps=steps),
        optimiser=partial(Adam, lr=learning_rate),
        held_out=held_out,
    )


def assert_alike(first, second, skip=()):
    for name in {n for n, row in CONTROLS.items() if not row.optional} - skip:
        pair = getattr(first, name), getattr(second, name)
        torch.testing.assert_close(*pair, rtol=0.01, atol=0.1, msg=name)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_fricative_a_burst_and_a_vowel_come_back(sta, loss):
    truth, samples = sta
    (result,) = refined([sta], loss=loss, steps=25)
    assert result.losses[-1] < 0.8 * result.losses[0]
    real, ours = measured_power(torch.cat([torch.tensor(samples)[None], KLATT(result.controls)]))
    for frames, tolerance_db in ((HISS, 2), (BURST, 4), (VOWEL, 1)):
        bands = real[frames].mean(0) > real[frames].mean(0).max() / 100
        error_db = 10 * torch.log10(ours[frames].mean(0) / real[frames].mean(0))[bands]
        assert error_db.abs().mean() < tolerance_db
    assert ours[47:54].sum() < ours[HISS].sum() / 1000

    assert torch.equal(result.controls.f0_hz, truth.f0_hz)
    assert torch.equal(result.controls.voicing_db > 0, truth.voicing_db > 0)
    for name, measured in (("formants_hz", 4), ("bandwidths_hz", 3)):
        ours, given = (
            getattr(each, name)[0, VOWEL, :measured] for each in (result.controls, truth)
        )
        assert torch.equal(ours, given)


def test_a_result_depends_neither_on_batch_mates_nor_on_level_and_offset(sta):
    controls, samples = sta
    mate = controls.map(lambda track: track[:, :97]), samples[::-1][:7700].copy()
    (alone,) = refined([sta])
    _, together = refined([mate, sta])
    assert_alike(alone.controls, together.controls)
    (quiet,) = refined([(controls, samples / 100 + 1e-5)], steps=0)
    (loud,) = refined([sta], steps=0)
    assert_alike(
        *(r.controls.map(lambda track: track[:, VOWEL]) for r in (quiet, loud)), {"gain_db"}
    )
    assert loud.controls.gain_db[0, 0] - quiet.controls.gain_db[0, 0] == pytest.approx(40, abs=0.1)


def test_digital_silence_invents_nothing(sta):
    controls = replace(sta[0], voicing_db=0.0)
    (result,) = refined([(controls, np.zeros_like(sta[1]))], steps=3)
    assert result.losses.isfinite().all()
    assert not KLATT(result.controls).any()
    assert torch.equal(result.controls.formants_hz, controls.formants_hz)


def test_held_out_frames_are_not_seen(sta):
    controls, samples = sta
    hidden = np.isin(np.arange(FRAMES), range(15, 35))
    changed = samples.copy()
    changed[21 * 80 : 29 * 80] /= 10
    blind, also_blind = refined([sta, (controls, changed)], held_out=[hidden, hidden], steps=3)
    (seeing,) = refined([(controls, changed)], steps=3)
    levels_db = [r.controls.frication_db[0, 25] for r in (blind, also_blind, seeing)]
    assert levels_db[0] == pytest.approx(levels_db[1], abs=0.5)
    assert levels_db[2] < levels_db[0] - 10


def test_a_learning_rate_far_too_high_keeps_the_start_and_says_so(sta, caplog):
    (wild,) = refined([sta], steps=3, learning_rate=1000.0)
    assert_alike(wild.controls, refined([sta], steps=0)[0].controls)
    assert "learning_rate" in caplog.text


@pytest.mark.parametrize("loss", LOSSES)
def test_a_loss_is_zero_at_its_target_and_has_the_right_gradient(loss):
    target, audio = torch.randn(2, 1, 800, generator=torch.Generator().manual_seed(0)).double() / 20
    voiced = torch.arange(10)[None] > 4
    distance = row_losses(LOSSES[loss](), target, voiced, torch.ones_like(voiced))
    assert distance(target) == 0 < distance(audio)
    assert torch.autograd.gradcheck(distance, audio.requires_grad_(), fast_mode=True)


def test_a_sentence_spoken_from_its_tracks_file_is_intelligible(data, tmp_path):
    path = data / "sentences" / "jmk_a0005.wav"
    fit(path, out=tmp_path)
    original, copy = read_audio(path).samples, synth(tmp_path / "tracks").audio[path.stem]
    assert stoi(original, copy[: len(original)], 16000) > 0.93
