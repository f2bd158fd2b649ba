# @package _global_
# The superposition model with and without its consonant terms.
defaults:
  - override /model: superposition
_target_: diffsynth.fit
out: runs/consonant_terms
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.consonant_terms: true,false
