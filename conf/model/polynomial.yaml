# A polynomial contour over each phone (D'Souza & Ravi).
name: polynomial
_target_: diffsynth.models.polynomial.Polynomial
# Hold NAME[/PHONE[/FORMANT]][:VALUE] still, such as locus_slope/b/2:0.8; * means all
freeze: []
# Share one value along an axis: NAME/phones, NAME/contexts or NAME/formants
tie: []
# Release stops with a burst of noise
bursts: true
# Degree of each contour
degree: 3
