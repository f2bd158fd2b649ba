# @package _global_
# One step against the spectrogram, or two by way of LPC tracks.
_target_: diffsynth.fit
out: runs/methods
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: superposition,locus,resonance
      method: one_step,two_step
