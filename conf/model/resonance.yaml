# Crossing cavity resonances, joined by steps, lines or splines (Bailly & Guerti).
name: resonance
_target_: diffsynth.models.resonance.Resonance
# Hold NAME[/PHONE[/FORMANT]][:VALUE] still, such as locus_slope/b/2:0.8; * means all
freeze: []
# Share one value along an axis: NAME/phones, NAME/contexts or NAME/formants
tie: [arrival/formants, departure/formants]
# Release stops with a burst of noise
bursts: true
# How resonances that come close push each other apart (imaizumi, bailly, none)
coupling: bailly
# What joins one target to the next (step, line, spline)
join: spline
