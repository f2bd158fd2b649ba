import numpy as np
import pytest
import torch
from scipy import signal, special
from torch.nn.functional import pad

from diffsynth import DiffsynthError
from diffsynth.losses import BandLoss, MelLoss, STFTLoss, spectrogram
from diffsynth.losses.robust import pseudo_huber
from diffsynth.losses.spectrogram import row_losses

LOSSES = [STFTLoss, MelLoss, BandLoss]


def noise(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)


def test_pseudo_huber_is_scipys():
    residual = 5 * noise(20)
    np.testing.assert_allclose(
        pseudo_huber(residual, 2.0), special.pseudo_huber(2.0, residual.numpy())
    )


def test_the_stft_loss_is_hubers_between_scipys_compressed_spectrograms():
    audio, target = 0.06 * noise(2, 1, 1600)
    window = signal.get_window("hann", 320)
    stft = signal.ShortTimeFFT(window / np.linalg.norm(window), hop=160, fs=16000)

    def level(samples):
        power = stft.spectrogram(samples[0].numpy(), p0=0, p1=10).T
        power = power * (1 + (stft.f / spectrogram.EMPHASIS_HZ) ** 2) / 0.06**2
        return (power + spectrogram.FLOOR) ** (1 / 8) * 8 * np.log(10) / 10

    knee = spectrogram.HUBER_KNEE
    expected = 2 * (special.huber(knee, level(audio) - level(target)) / knee).mean(1).sum()
    everywhere = torch.ones(1, 20, dtype=torch.bool)
    found = row_losses(STFTLoss(windows_ms=20), target, everywhere, everywhere)(audio)
    assert found.item() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("kind", LOSSES)
def test_level_and_padding_change_nothing(kind):
    (audio, target), loss = noise(2, 2, 1001), kind()
    assert loss(target, target) == 0 < loss(audio, target)
    torch.testing.assert_close(loss(1e-3 * audio, 1e-3 * target), loss(audio, target))
    ringing = torch.cat([audio, noise(2, 900, seed=1)], 1)
    torch.testing.assert_close(loss(ringing, pad(target, (0, 900))), loss(audio, target))


@pytest.mark.parametrize("kind", LOSSES)
def test_gradient(kind):
    audio, target = noise(2, 1, 200)
    inputs = audio.requires_grad_(), target
    assert torch.autograd.gradcheck(kind(), inputs, fast_mode=True)


@pytest.mark.parametrize("kind", LOSSES)
def test_silence_gives_finite_gradients_and_is_not_matched_by_sound(kind):
    silence = torch.zeros(1, 800, requires_grad=True)
    kind()(silence, noise(1, 800).float()).backward()
    assert silence.grad.isfinite().all()
    assert kind()(noise(1, 800), torch.zeros(1, 800)) > 0


def test_a_users_loss_is_given_each_row_without_its_unseen_frames():
    seen = torch.arange(4).expand(2, 4) < torch.tensor([[4], [1]])
    losses = row_losses(torch.nn.L1Loss(), torch.zeros(2, 320), seen, seen)(torch.ones(2, 320))
    assert losses.tolist() == [4, 1]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: STFTLoss(windows_ms=[8, 1]), "windows_ms must be from 4 to 128"),
        (lambda: STFTLoss(windows_ms=[]), "at least one"),
        (lambda: BandLoss(band=3), "did you mean 'bands'"),
        (lambda: STFTLoss()(torch.zeros(1, 80), torch.zeros(1, 81)), r"\(1, 80\) and \(1, 81\)"),
    ],
)
def test_misuse_is_named(make, message):
    with pytest.raises(DiffsynthError, match=message):
        make()
