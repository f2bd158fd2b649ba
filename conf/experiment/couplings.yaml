# @package _global_
# No coupling of resonances against the two couplings.
_target_: diffsynth.fit
out: runs/couplings
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: superposition,resonance
      model.coupling: none,imaizumi,bailly
