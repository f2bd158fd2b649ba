# @package _global_
# Imaizumi & Kiritani's design. Fit slow speech; predict the recordings named *fast* from
# their times, with and without their first vowel's formants.
_target_: diffsynth.fit
out: runs/slow_to_fast
heldout_names: "*fast*"
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: superposition,locus,resonance
      given_first_vowel: true,false
