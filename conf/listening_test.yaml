# Make a listening test that runs offline in a browser, or in Praat.
# diffsynth listening-test --help describes each setting.
_target_: diffsynth.listening_test
out: runs/listening-test
overwrite: false
task: identification
choices: []
repeats: null
practice: 3
distance: 2
question: null
instructions: null
channel: null
seed: 0
