import numpy as np
from numpy.random.bit_generator import ISeedSequence

from mcpipe.generators.base import Purpose, Seed
from mcpipe.generators.sfc64 import LANES, Sfc64, fill_lanes


class Words(ISeedSequence):
    def __init__(self, words):
        self.words = words

    def generate_state(self, n_words, dtype=np.uint32):
        return self.words.copy()


def test_every_lane_equals_numpys_sfc64_from_the_same_seed_words():
    seed = Seed(2026, "ab" * 16, batch=3)
    stream = Sfc64().stream(seed)
    ours = np.concatenate([stream.uniforms(n * LANES) for n in (4, 400, 96)]).reshape(-1, LANES)
    words = seed.sequence().generate_state(3 * (LANES + 1), np.uint64).reshape(-1, 3)[1:]
    for lane in range(LANES):
        theirs = np.random.Generator(np.random.SFC64(Words(words[lane]))).random(500)
        np.testing.assert_array_equal(ours[:, lane], theirs)


def test_a_short_fill_is_the_start_of_a_long_one():
    short, long = (Sfc64().stream(Seed(1)).uniforms(n) for n in (301, 1024))
    np.testing.assert_array_equal(short, long[:301])


def test_extreme_words_give_neither_zero_nor_one():
    state, out = np.zeros(3 * LANES + 1, np.uint64), np.empty(2)
    state[1] = 2**64 - 1
    fill_lanes(state, out)
    assert out.tolist() == [2.0**-53, 1 - 2.0**-53]


def test_streams_differ_in_every_part_of_the_seed():
    seeds = [
        Seed(1),
        Seed(2),
        Seed(1 + 2**127),
        Seed(1, "0" * 31 + "1"),
        Seed(1, batch=1),
        Seed(1, purpose=Purpose.TRAINING),
    ]
    numbers = np.concatenate([Sfc64().stream(seed).uniforms(1000) for seed in seeds])
    assert len(set(numbers)) == len(numbers)
