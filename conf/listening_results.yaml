# Turn listeners' files into curves, confusions, preferences and MOS, with intervals.
# diffsynth listening-results --help describes each setting.
_target_: diffsynth.listening_results
out: runs/listening-results
test: null
keep_incomplete: false
