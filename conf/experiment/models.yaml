# @package _global_
# The three trajectory models against free tracks.
_target_: diffsynth.fit
out: runs/models
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: free,superposition,locus,resonance
