# @package _global_
# The paper's model and ours, each with and without its physical limits.
_target_: diffsynth.fit_durations
out: runs/limits
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      additions: all,none
      limits: true,false
