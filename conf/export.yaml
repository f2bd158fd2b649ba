# Write a run or tracks files as Praat KlattGrid, Formant and PitchTier files.
# diffsynth export --help describes each setting.
_target_: diffsynth.export
out: runs/export
