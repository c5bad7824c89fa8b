# Your own program. First build it, in the study's folder: cc -O2 -o needle models/needle.c -lm
study: program
seed: 1777
experiments:
  buffon:
    model: command
    params:
      run: [./needle, "{seed}", "{histories}", "{length}", "{output}"]
      timeout: 60
    sweep: {length: [0.5, 1, 2]}
    histories_per_batch: 1e5
    derived: {pi_estimate: 2 * length / crossings}
    reference: {pi_estimate: pi}
