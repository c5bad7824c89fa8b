# The gambler's ruin. First install the model, with `pip install .` in this folder.
study: ruin
seed: 1
experiments:
  gambler:
    model: ruin
    params: {stake: 5, goal: 20}
    sweep: {win: [0.45, 0.55]}
    histories_per_batch: 1000
    show: [ruined]
    reference:
      ruined: 1 - (1 - (1 / win - 1)^stake) / (1 - (1 / win - 1)^goal)
