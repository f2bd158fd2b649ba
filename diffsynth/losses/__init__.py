"""How far controls, or their sound, are from a recording.

A loss is an ``nn.Module`` of ``(audio, target)`` that returns one number, and yours can be too.
`HarmonicLoss` needs no waveform, and takes ``(controls, batch)``.
"""

from diffsynth.losses.controls import HarmonicLoss
from diffsynth.losses.spectrogram import BandLoss, MelLoss, STFTLoss

__all__ = ["BandLoss", "HarmonicLoss", "MelLoss", "STFTLoss"]
