"""Sources, noise, spectra and resampling."""

import math

import numpy as np
import pytest
import torch
from scipy import signal

from diffsynth.dsp import glottis
from diffsynth.dsp.cycles import Cycles, frame_phase, sample_phase, with_flutter
from diffsynth.dsp.noise import white_noise
from diffsynth.dsp.resampling import resample
from diffsynth.dsp.scan import linear_scan, plain_scan
from diffsynth.dsp.spectra import half_overlap_power, power_spectrogram

RATE, HOP = 16000, 80


def steady_source(name, f0_hz, open_quotient):
    frequency = torch.full((1, 200), f0_hz / RATE)
    cycles = Cycles.regular(*sample_phase(frame_phase(frequency, HOP)[..., 0], frequency, HOP))
    quotient = torch.full_like(frequency, open_quotient)
    return glottis.radiated_flow(glottis.PULSES[name], cycles, quotient, HOP)[0].double().numpy()


@pytest.mark.parametrize("name", glottis.PULSES)
@pytest.mark.parametrize(("f0_hz", "most_db"), [(113, -65), (331, -55), (587, -48)])
def test_a_source_has_next_to_nothing_between_its_harmonics(name, f0_hz, most_db):
    hz, power = signal.periodogram(steady_source(name, f0_hz, 0.5), RATE, ("kaiser", 14))
    between = np.abs((hz + f0_hz / 2) % f0_hz - f0_hz / 2) > 8
    assert 10 * np.log10(power[between & (hz < 6000)].sum() / power.sum()) < most_db


def test_klglott88_has_the_harmonics_of_the_papers_polynomial():
    t = np.arange(100_000) / 100_000  # one period, open for half of it
    slope = np.where(t < 0.5, 2 * (t / 0.5) - 3 * (t / 0.5) ** 2, 0)
    expected = np.abs(np.fft.rfft(slope))[1:21] / len(t)
    found = np.abs(np.fft.rfft(steady_source("klglott88", 100, 0.5)))[100:2001:100] / RATE
    np.testing.assert_allclose(found, expected, rtol=0.04)


@pytest.mark.parametrize("tilt_db", [0.0, 3.0, 24.0])
def test_tilt_is_the_loss_at_3_khz(tilt_db):
    pole = float(glottis.tilt_pole(torch.tensor(tilt_db), RATE))
    _, response = signal.freqz([1 - pole], [1, -pole], [3000], fs=RATE)
    assert -20 * np.log10(abs(response[0])) == pytest.approx(tilt_db, abs=1e-3)


def test_flutter_follows_klatt_and_klatt():
    f0_hz = with_flutter(torch.full((1, 2500), 200.0), torch.tensor(25.0), 200)
    t = np.arange(2500) / 200
    drift = sum(np.sin(2 * np.pi * hz * t) for hz in (12.7, 7.1, 4.7))
    np.testing.assert_allclose(f0_hz[0], 200 + 25 / 50 * 200 / 100 * drift, atol=1e-3)


def test_noise_is_white_and_depends_on_its_seed_and_sample_number_alone():
    index = torch.arange(100_000)
    noise, other = (white_noise(index, seed, torch.float64) for seed in (0, 1))
    _, power = signal.welch(noise, nperseg=64, detrend=False)
    np.testing.assert_allclose(power[1:-1], 2, rtol=0.1)
    assert abs(np.corrcoef(noise, other)[0, 1]) < 0.02
    assert torch.equal(white_noise(index[500:600], 0, torch.float64), noise[500:600])


def test_the_spectrogram_equals_torchs():
    x = white_noise(torch.arange(1000), 0, torch.float64)[None]
    window = torch.hann_window(128, dtype=x.dtype)
    stft = torch.stft(x, 128, 48, window=window, pad_mode="constant", return_complex=True)
    expected = stft.abs().mT ** 2 / window.square().sum()
    torch.testing.assert_close(power_spectrogram(x, window=128, hop=48), expected)


@pytest.mark.parametrize("samples", [64, 70])
def test_the_quick_spectrogram_equals_the_plain_one_in_values_and_gradients(samples):
    x = white_noise(torch.arange(2 * samples), 0, torch.float64).view(2, -1).requires_grad_()
    quick, plain = half_overlap_power(x, 8), power_spectrogram(x, window=16, hop=8)
    torch.testing.assert_close(quick, plain)
    torch.testing.assert_close(*(torch.autograd.grad(p.log().sum(), x) for p in (quick, plain)))
    assert torch.autograd.gradcheck(lambda x: half_overlap_power(x, 8), x, fast_mode=True)


@pytest.mark.parametrize("rate", [8000, 11025, 22050, 44100, 48000])
def test_resampling_keeps_a_tone_in_place_and_drops_what_would_fold(rate):
    def tone(hz, rate):
        return torch.sin(2 * math.pi * hz * torch.arange(rate // 5, dtype=torch.float64) / rate)

    x = tone(3000, RATE) + (tone(7000, RATE) if rate < RATE else 0)
    y = resample(x[None], RATE, rate, rate // 5)[0]
    torch.testing.assert_close(y[200:-200], tone(3000, rate)[200:-200], atol=1e-3, rtol=0)


@pytest.mark.parametrize("steps", [1, 2, 11])
def test_the_scan_equals_a_loop_and_its_adjoint_equals_autograd(steps):
    values = white_noise(torch.arange(6 * steps), 0, torch.float64).view(3, 2, steps)
    matrix, drive = leaves = values[:2].clone().requires_grad_(), values[2].clone().requires_grad_()
    state = torch.zeros(2, dtype=torch.float64)
    for step in range(steps):
        state = matrix[..., step] @ state + drive[:, step]
    torch.testing.assert_close(linear_scan(*leaves)[:, -1], state)
    quick, plain = (
        torch.autograd.grad(scan(*leaves).square().sum(), leaves, materialize_grads=True)
        for scan in (linear_scan, plain_scan)
    )
    torch.testing.assert_close(quick, plain)
