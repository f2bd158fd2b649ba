# @package _global_
# Stops with and without their bursts.
defaults:
  - override /model: locus
_target_: diffsynth.fit
out: runs/bursts
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.bursts: true,false
