"""`resonator_cascade` on both engines, against scipy and the recursion written as a loop."""

import numpy as np
import pytest
import torch
from scipy.signal import lfilter

from diffsynth.dsp import resonator_cascade
from diffsynth.dsp.frequency_sampled import Cascade, plain_cascade
from diffsynth.dsp.spectra import power_spectrogram

RATE = 16000
engines = pytest.mark.parametrize("engine", ["frequency", "recursive"])


def coefficients(formant_hz, bandwidth_hz, rate=RATE):
    radius = np.exp(-np.pi * bandwidth_hz / rate)
    b, c = 2 * radius * np.cos(2 * np.pi * formant_hz / rate), -(radius**2)
    return 1 - b - c, b, c


def noise(*shape, dtype=torch.float64):
    return torch.randn(*shape, dtype=dtype, generator=torch.Generator().manual_seed(0))


def moving(batch, frames, dtype=torch.float64):
    swing = torch.sin(torch.arange(frames)[:, None] / 10 + 3 * noise(batch, 1, 3))
    formants = torch.tensor([500, 1500, 2800]) + torch.tensor([150, 500, 200]) * swing
    return formants.to(dtype), (90 + 30 * swing).to(dtype)


def snr_db(expected, actual):
    return 10 * np.log10(np.sum(expected**2) / np.sum((expected - actual) ** 2))


@engines
@pytest.mark.parametrize("rate", [8000, 16000, 48000])
@pytest.mark.parametrize(("dtype", "least_db"), [(torch.float64, 180), (torch.float32, 55)])
def test_steady_resonators_equal_scipy(engine, rate, dtype, least_db):
    formants, bandwidths = [300.0, 1500.0, 3300.0], [20.0, 90.0, 400.0]
    x = noise(2, 4001, dtype=dtype)
    expected = x.double().numpy()
    for formant, bandwidth in zip(formants, bandwidths, strict=True):
        a, b, c = coefficients(formant, bandwidth, rate)
        expected = lfilter([a], [1, -b, -c], expected)
    tracks = torch.tensor([[formants]]), torch.tensor([[bandwidths]])
    y = resonator_cascade(x, *tracks, sample_rate=rate, engine=engine)
    assert y.dtype == dtype
    assert snr_db(expected, y.numpy()) > least_db


@engines
def test_a_narrow_resonator_rings_on_and_does_not_wrap_around(engine):
    x = torch.zeros(1, RATE, dtype=torch.float64)
    x[0, 8010] = 1
    y = resonator_cascade(x, torch.tensor([[[500.0]]]), torch.tensor([[[2.0]]]), engine=engine)
    peak = y.abs().max()
    assert y[0, :8010].abs().max() < 1e-9 * peak
    assert y[0, -40:].abs().max() / peak == pytest.approx(np.exp(-np.pi * 2 * 0.497), rel=0.03)


@pytest.mark.parametrize("hop", [1, 7, 80, 1000])
def test_the_recursion_follows_the_tracks_at_every_sample_and_holds_the_last_frame(hop):
    x, (formants, bandwidths) = noise(1, 500), moving(1, 5)
    expected = x[0].numpy().copy()
    for k in range(3):
        tracks = (
            np.interp(np.arange(500) / hop, range(5), t[0, :, k]) for t in (formants, bandwidths)
        )
        y1 = y2 = 0
        for n, (a, b, c) in enumerate(zip(*coefficients(*tracks), strict=True)):
            y2, y1 = y1, a * expected[n] + b * y1 + c * y2
            expected[n] = y1
    y = resonator_cascade(x, formants, bandwidths, hop=hop, engine="recursive")
    assert snr_db(expected, y[0].numpy()) > 180


def test_the_engines_agree_on_moving_formants():
    x, tracks = noise(4, RATE, dtype=torch.float32), moving(4, 200, torch.float32)
    exact, sampled = (resonator_cascade(x, *tracks, engine=e) for e in ("recursive", "frequency"))
    assert snr_db(exact.numpy(), sampled.numpy()) > 35
    ours, theirs = (power_spectrogram(y, window=400, hop=80)[..., :100] for y in (exact, sampled))
    assert (10 * torch.log10(ours / theirs)).abs().mean() < 0.3


@engines
def test_gradients(engine):
    leaves = [tensor.requires_grad_() for tensor in (noise(2, 70), *moving(2, 4))]
    assert torch.autograd.gradcheck(
        lambda *tensors: resonator_cascade(*tensors, hop=20, engine=engine), leaves, fast_mode=True
    )


@engines
@pytest.mark.parametrize("formant_hz", [4000.0, 4900.0, 7500.0])
def test_a_formant_past_the_nyquist_frequency_does_not_fold_back(engine, formant_hz):
    x = noise(1, 800)
    tracks = torch.tensor([[[formant_hz]]]), torch.tensor([[[100.0]]])
    y = resonator_cascade(x, *tracks, sample_rate=8000, engine=engine)
    torch.testing.assert_close(y, x, atol=1e-5, rtol=0)


@engines
def test_a_bandwidth_through_zero_leaves_the_filter_stable(engine):
    tracks = torch.tensor([[[500.0]]]), torch.linspace(50, -500, 200)[None, :, None]
    y = resonator_cascade(torch.ones(1, RATE), *tracks, engine=engine)
    assert y.abs().max() < 2.1


@engines
def test_rows_are_filtered_alone_and_tracks_broadcast(engine):
    x, (formants, _) = noise(19, 300), moving(19, 4)
    x[3] = torch.nan
    together = resonator_cascade(x, formants, torch.tensor(80.0), engine=engine)
    alone = resonator_cascade(x[17:18], formants[17:18], torch.tensor(80.0), engine=engine)
    torch.testing.assert_close(together[17:18], alone)
    assert together.isnan().any(1).sum() == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": torch.zeros(80)}, "x must be"),
        ({"formants_hz": torch.ones(2, 3)}, "formants_hz must be"),
        ({"bandwidths_hz": torch.ones(2, 5, 3)}, "do not match"),
        ({"hop": 0}, "hop must be"),
        ({"engine": "recursve"}, "did you mean 'recursive'"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    formants, bandwidths = moving(2, 4)
    arguments = {"x": noise(2, 80), "formants_hz": formants, "bandwidths_hz": bandwidths}
    with pytest.raises(ValueError, match=message):
        resonator_cascade(**arguments | change)


@pytest.mark.parametrize("blocks", [1, 2, 7, 12])
def test_the_frequency_engines_adjoint_equals_autograd(blocks):
    decay, angle = noise(2, 3, 2, blocks).sigmoid()
    leaves = [t.requires_grad_() for t in (noise(2, blocks, 32), 20 * decay**8, 3 * angle)]
    outputs = [cascade(*leaves) for cascade in (Cascade.apply, plain_cascade)]
    torch.testing.assert_close(*outputs)
    torch.testing.assert_close(*(torch.autograd.grad(y.sin().sum(), leaves) for y in outputs))
