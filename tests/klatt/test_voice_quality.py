"""The optional controls of the voice, against the papers' equations and Praat's measures."""

from dataclasses import replace

import numpy as np
import parselmouth
import pytest
import torch
from parselmouth.praat import call
from scipy import integrate, optimize, signal

from diffsynth.klatt import Controls, Klatt
from diffsynth.klatt.batches import speak
from diffsynth.klatt.circuit import VOICING_SCALE, Circuit
from diffsynth.klatt.controls import CONTROLS
from diffsynth.klatt.pulses import phase_shift_to

RATE = 16000
engines = pytest.mark.parametrize("engine", ["frequency", "recursive"])
KLATT = Klatt(engine="recursive")


def vowel(frames=200, f0_hz=100.0, **others):
    formants = torch.tensor([600.0, 1300, 2500, 3500, 4500]).repeat(1, frames, 1)
    return Controls(f0_hz, formants, 100 + formants / 40, **others)


def excitation(controls, klatt=KLATT):
    """The voice before the tract: a steady sound, divided by what the tract does to any source."""
    x = klatt(controls.to(torch.float64))[0].numpy() / VOICING_SCALE
    poles = Circuit.from_controls(controls.to(torch.float64)).cascade.map(lambda track: track[0, 0])
    for a, b, c in zip(*poles.coefficients(), strict=True):
        x = signal.lfilter([1, -b, -c], [a], x)
    return x


def closures(x, apart=40):
    return signal.find_peaks(-x, height=0.1, distance=apart)[0]


def lf_pulse(rd, t):
    """Fant's equations, solved by scipy."""
    ta, rk = (-1 + 4.8 * rd) / 100, (22.4 + 11.8 * rd) / 100
    rg = optimize.brentq(lambda rg: (0.5 + 1.2 * rk) * (rk / (4 * rg) + ta) / 0.11 - rd, 0.3, 9)
    tp, te = 1 / (2 * rg), (1 + rk) / (2 * rg)
    epsilon = optimize.brentq(lambda e: e * ta - 1 + np.exp(-e * (1 - te)), 0.1, 999)

    def pulse(alpha):
        rise = -np.exp(alpha * (t - te)) * np.sin(np.pi * t / tp) / np.sin(np.pi * te / tp)
        fall = np.exp(-epsilon * (1 - te)) - np.exp(-epsilon * (t - te).clip(0))
        return np.where(t < te, rise, fall / (epsilon * ta))

    return pulse(optimize.brentq(lambda alpha: integrate.trapezoid(pulse(alpha), t), -5, 30))


@pytest.mark.parametrize("rd", [0.3, 0.77, 1.0, 1.83, 2.7])
def test_the_lf_pulse_has_the_harmonics_of_fants_equations(rd):
    t = np.arange(2**15) / 2**15
    expected = np.abs(np.fft.rfft(lf_pulse(rd, t), norm="forward"))[1:41]
    found = np.abs(np.fft.rfft(excitation(vowel(rd=rd))[8000:], norm="forward"))[50:2001:50]
    np.testing.assert_allclose(20 * np.log10(found / expected), 0, atol=0.5)


@pytest.mark.parametrize("rd", [0.3, 1.0, 2.7])
@pytest.mark.parametrize(
    ("f0_hz", "pressed_db", "other_db"), [(113, -60, -75), (331, -45, -60), (587, -35, -55)]
)
def test_the_lf_pulse_has_little_between_its_harmonics(rd, f0_hz, pressed_db, other_db):
    most_db = pressed_db if rd == 0.3 else other_db
    hz, power = signal.periodogram(excitation(vowel(f0_hz=f0_hz, rd=rd)), RATE, ("kaiser", 14))
    between = np.abs((hz + f0_hz / 2) % f0_hz - f0_hz / 2) > 8
    assert 10 * np.log10(power[between & (hz < 6000)].sum() / power.sum()) < most_db


def test_an_rd_or_the_source_selects_the_lf_pulse():
    by_source = Klatt(engine="recursive", source="lf")(vowel(20))
    assert torch.equal(by_source, KLATT(vowel(20, rd=1.0, open_quotient=0.9)))


def test_an_rd_that_leaps_makes_no_spike():
    leaping = vowel(f0_hz=93.0, rd=torch.tensor([0.3, 2.7]).repeat(100))
    assert np.abs(excitation(leaping)).max() < 2  # a steady pulse reaches 1


def praat_measure(controls, measure, *limits):
    sound = parselmouth.Sound(KLATT(controls)[0].double().numpy(), RATE)
    pulses = call(sound, "To PointProcess (periodic, cc)", 75, 300)
    objects = [sound, pulses] if limits else pulses
    return 100 * call(objects, f"Get {measure} (local)", 0, 0, 0.0001, 0.02, 1.3, *limits)


@pytest.mark.parametrize("percent", [0.5, 2.0])
@pytest.mark.parametrize("rd", [None, 1.0])
def test_praat_measures_the_jitter_asked_for(percent, rd):
    controls = vowel(800, jitter_percent=percent, rd=rd)
    assert praat_measure(controls, "jitter") == pytest.approx(percent, rel=0.15)


@pytest.mark.parametrize("percent", [3.0, 10.0])
def test_praat_measures_the_shimmer_asked_for(percent):
    controls = vowel(800, shimmer_percent=percent)
    assert praat_measure(controls, "shimmer", 1.6) == pytest.approx(percent, rel=0.15)
    assert praat_measure(controls, "jitter") < 0.1


def test_double_pulsing_delays_and_weakens_every_other_pulse():
    x = excitation(vowel(40, double_pulsing_percent=40.0, open_quotient=0.5))
    plain = excitation(vowel(40, open_quotient=0.5))
    at, usual = closures(x)[:18], closures(plain)[:18]
    assert (at - usual).tolist() == [0, 32] * 9  # 40 % of the closed phase's 80 samples
    np.testing.assert_allclose(x[at] / plain[usual], [1, 0.6] * 9, atol=0.01)


def test_breathiness_is_noise_in_the_open_phase_that_follows_the_voicing():
    def noise(**others):
        return excitation(vowel(breathiness_db=60.0, **others)) - excitation(vowel(**others))

    by_phase = noise().reshape(-1, 160).std(0)
    aspiration = excitation(vowel(voicing_db=0.0, aspiration_db=60.0)).std()
    assert by_phase[:80].max() < 1e-6
    assert by_phase[115:125].mean() == pytest.approx(aspiration, rel=0.1)
    assert not noise(voicing_db=0.0).any()


@engines
def test_the_tracheal_pair_is_a_resonator_and_an_antiresonator(engine):
    def section(hz, bandwidth_hz):
        pole = np.exp((-np.pi * bandwidth_hz + 2j * np.pi * hz) / RATE)
        return np.poly([pole, pole.conjugate()]) / abs(1 - pole) ** 2

    klatt, plain = Klatt(engine=engine), vowel(40).to(torch.float64)
    coupled = replace(plain, tracheal_pole_hz=1650.0, tracheal_zero_bandwidth_hz=90.0)
    expected = signal.lfilter(section(2150, 90), section(1650, 180), klatt(plain)[0])
    np.testing.assert_allclose(klatt(coupled)[0], expected, atol=1e-9)


@pytest.mark.parametrize("update", ["frame", "period"])
def test_a_phase_shift_puts_the_closures_on_given_epochs(update):
    periods_s = np.random.default_rng(0).uniform(0.0088, 0.0098, 100)  # the F0 says 0.01
    epochs_s, f0_hz = 0.013 + periods_s.cumsum(), torch.full((200,), 100.0)
    shift = phase_shift_to(f0_hz, np.delete(epochs_s, 50))
    x = excitation(vowel(phase_shift=shift), Klatt(engine="recursive", update=update))
    misses = np.abs(closures(x)[:, None] - RATE * epochs_s).min(0)
    assert np.delete(misses, 50).max() < 2  # the steepest difference ends just before a closure
    assert misses[50] < 8


@pytest.mark.parametrize("name", [n for n, c in CONTROLS.items() if c.optional and n != "rd"])
def test_an_optional_control_changes_nothing_at_its_default(name):
    plain = vowel(20, f0_hz=123.0, aspiration_db=40.0)
    torch.testing.assert_close(KLATT(plain.with_defaults([name])), KLATT(plain), atol=2e-4, rtol=0)


def test_rows_with_different_controls_are_each_spoken_as_alone():
    rows = [vowel(20), vowel(21, rd=2.0), vowel(22, jitter_percent=3.0)]
    for sound, row in zip(speak(KLATT, rows), rows, strict=True):
        np.testing.assert_allclose(sound, KLATT(row)[0], atol=1e-5)
