# @package _global_
# The three methods of changing rate, faster and slower.
_target_: diffsynth.stretch
out: runs/rate
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      factor: 0.7,1.5
      method: uniform,nonuniform,nonuniform_f0
