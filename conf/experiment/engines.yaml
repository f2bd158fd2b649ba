# @package _global_
# A fit with each filter engine, rendered with each.
_target_: diffsynth.fit
out: runs/engines
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      engine: recursive,frequency
      render_engine: recursive,frequency
