# Critically damped vowel steps plus consonant terms (Imaizumi & Kiritani).
name: superposition
_target_: diffsynth.models.superposition.Superposition
# Hold NAME[/PHONE[/FORMANT]][:VALUE] still, such as locus_slope/b/2:0.8; * means all
freeze: []
# Share one value along an axis: NAME/phones, NAME/contexts or NAME/formants
tie: [onset_time_constant/formants, offset_time_constant/formants]
# Release stops with a burst of noise
bursts: true
# How resonances that come close push each other apart (imaizumi, bailly, none)
coupling: imaizumi
# Let consonants bend the vowels beside them
consonant_terms: true
