# @package _global_
# The glottal pulses.
_target_: diffsynth.fit
out: runs/sources
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      source: klglott88,rosenberg
