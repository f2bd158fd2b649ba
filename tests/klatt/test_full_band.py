"""The equaliser, and the band above 8 kHz."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import signal

from diffsynth.klatt import Controls, Klatt
from diffsynth.klatt.controls import EQUALISER_HZ, HIGH_BAND_HZ
from diffsynth.klatt.high_band import high_band_levels


def hiss(frames=400, **others):
    white = {"voicing_db": 0.0, "frication_db": 60.0, "bypass_db": 60.0}
    return Controls(torch.zeros(1, frames), torch.tensor([[[500.0]]]), 90.0, **white | others)


def density_db(audio, rate, step_hz=100):
    return 10 * np.log10(signal.welch(audio[0], rate, nperseg=rate // step_hz, detrend=False)[1])


@pytest.mark.parametrize("frame_rate_hz", [200, 100, 86.13])
def test_the_equaliser_gives_its_gains_at_its_knots(frame_rate_hz):
    klatt = Klatt(engine="recursive", frame_rate_hz=frame_rate_hz)
    gains_db = 9 * torch.sin(torch.arange(len(EQUALISER_HZ)) / 3)
    before, after = (density_db(klatt(c), 16000, 10) for c in (hiss(), hiss(equaliser_db=gains_db)))
    np.testing.assert_allclose((after - before)[np.array(EQUALISER_HZ) // 10], gains_db, atol=0.7)


def test_the_equaliser_follows_its_track_with_no_delay():
    klatt, step_db = Klatt(engine="recursive"), 20.0 * (torch.arange(40) >= 20)[:, None]
    plain, stepped = klatt(hiss(40)), klatt(hiss(40, equaliser_db=step_db))
    torch.testing.assert_close(stepped[:, :1520], plain[:, :1520])
    torch.testing.assert_close(stepped[:, 1600:], 10 * plain[:, 1600:])


@pytest.mark.parametrize("rate", [22050, 44100, 48000])
def test_the_high_band_carries_white_frication_on_with_no_step_or_dip(rate):
    found_db = density_db(Klatt(rate, engine="recursive")(hiss(high_band_db=60.0)), rate, 350)
    found_db = found_db[1 : int(0.42 * rate / 350)]
    np.testing.assert_allclose(found_db, found_db[:15].mean(), atol=0.7)


def test_the_high_band_leaves_the_sound_below_it_alone():
    plain, full = hiss(), hiss(high_band_db=80.0)
    assert torch.equal(Klatt(engine="recursive")(full), Klatt(engine="recursive")(plain))
    before, after = (density_db(Klatt(44100, engine="recursive")(c), 44100) for c in (plain, full))
    np.testing.assert_allclose(after[:65], before[:65], atol=0.05)


@pytest.mark.parametrize(("rate", "knots"), [(22050, 2), (32000, 4), (44100, 7), (96000, 7)])
@pytest.mark.parametrize("voicing_db", [0.0, 50.0])
def test_measured_levels_bring_a_recordings_high_band_back(rate, knots, voicing_db):
    noise = np.random.default_rng(0).normal(0, 0.01, rate)
    peak = signal.iirpeak(9500, 1.5, rate)
    recording = signal.lfilter(*peak, noise) * (np.arange(rate) >= rate / 2)
    recording = torch.tensor(recording, dtype=torch.float32)[None]
    levels_db = high_band_levels(recording, rate, gain_db=-6.0)
    controls = hiss(200, frication_db=0.0, gain_db=-6.0, high_band_db=levels_db)
    copy = Klatt(rate, engine="recursive")(replace(controls, f0_hz=120.0, voicing_db=voicing_db))

    ours, theirs = (density_db(sound, rate, 1000) for sound in (copy, recording))
    bins = np.arange(9, HIGH_BAND_HZ[knots - 1] // 1000 + 1)
    np.testing.assert_allclose(ours[bins], theirs[bins], atol=2)
    assert not levels_db[:, :99].any()


def test_a_16_khz_recording_has_no_high_band():
    assert not high_band_levels(torch.ones(1, 800).cumsum(1).sin(), 16000).any()
