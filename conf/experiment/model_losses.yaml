# @package _global_
# A trajectory model's harmonic fit, against a last stage with each loss on the waveform.
defaults:
  - override /model: locus
_target_: diffsynth.fit
out: runs/model_losses
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      loss: harmonic,stft,mel,bands
