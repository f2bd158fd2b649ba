# Tabulate and plot the runs of a sweep, and gather a corpus that was split over jobs.
# diffsynth compare --help describes each setting.
_target_: diffsynth.compare
out: null
metric: null
