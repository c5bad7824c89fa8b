"""A model for mcpipe with its own parameters, one finding and one figure."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

import mcpipe

CUT_SHORT = mcpipe.Code(
    "games_cut_short",
    severity="doubt",
    wording="{value:.1%} of the games were still undecided after {limit:.0f} bets",
    remedy="raise `most_bets`",
)


class RuinParams(mcpipe.Params):
    stake: int = Field(gt=0, description="the coins that the gambler starts with")
    goal: int = Field(gt=0, description="the coins at which the gambler stops")
    win: float = Field(0.5, gt=0, lt=1, description="the chance of winning one bet")
    most_bets: int = Field(1000, gt=0, description="after which a game is given up")


class Ruin(mcpipe.Model):
    """A gambler bets one coin at a time, until the goal is reached or all is lost."""

    Params = RuinParams

    def __init__(self, params: RuinParams, generator: Any) -> None:
        super().__init__(params, generator)
        bets = mcpipe.Axis.points("bets", np.arange(1, params.most_bets + 1))
        self.tallies = {
            "ruined": mcpipe.Tally("probability of ruin"),
            "playing": mcpipe.Tally("share of games still undecided", axes=(bets,)),
        }

    def simulate(self, stream: Any, n: int) -> Iterator[mcpipe.Block]:
        params, rng = self.params, stream.numpy()
        for start in range(0, n, 500):
            size = min(500, n - start)
            bets = np.where(rng.random((size, params.most_bets)) < params.win, 1, -1)
            coins = params.stake + bets.cumsum(axis=1)
            over = np.logical_or.accumulate((coins <= 0) | (coins >= params.goal), axis=1)
            at_the_end = coins[np.arange(size), over.argmax(axis=1)]
            yield mcpipe.Block(size, {"ruined": over[:, -1] & (at_the_end <= 0), "playing": ~over})

    def review(self, results: Any) -> mcpipe.Review:
        """An undecided game may yet be lost, so too many of them bias the result."""
        review, undecided = mcpipe.Review(), results.means["playing"][-1]
        if undecided > results.errors["ruined"] / 2:
            review.add(CUT_SHORT, "ruined", value=undecided, limit=self.params.most_bets)
        return review

    @staticmethod
    def figures(context: Any) -> "mcpipe.Figures":
        return mcpipe.Figures({"survival": partial(_survival, context)}, replaces=["playing"])


def _survival(context: Any) -> "mcpipe.Chart":
    figure = context.figure()
    axes = figure.add_subplot(xscale="log", xlabel="bets", ylabel=context.label("playing"))
    for case in context.cases:
        share, error = case["playing"], case["playing_std_error"]
        axes.plot(case.centres("bets"), share, label=context.case_name(case))
        axes.fill_between(case.centres("bets"), share - error, share + error, alpha=0.3)
    if len(context.cases) > 1:
        axes.legend()
    return mcpipe.Chart("The share of games that go on, with one standard error.", figure)
