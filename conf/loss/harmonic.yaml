# The resonators' response at the harmonics. No waveform is made.
name: harmonic
_target_: diffsynth.losses.HarmonicLoss
