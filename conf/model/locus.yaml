# Locus equations and exponential transitions (D'Souza & Ravi).
name: locus
_target_: diffsynth.models.locus.Locus
# Hold NAME[/PHONE[/FORMANT]][:VALUE] still, such as locus_slope/b/2:0.8; * means all
freeze: []
# Share one value along an axis: NAME/phones, NAME/contexts or NAME/formants
tie: [time_constant/formants, vc_time_constant/formants]
# Release stops with a burst of noise
bursts: true
