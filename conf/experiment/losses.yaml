# @package _global_
# The losses on the waveform of free tracks.
_target_: diffsynth.fit
out: runs/losses
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      loss: bands,mel,stft
