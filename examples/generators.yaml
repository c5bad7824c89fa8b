# Which generators can be trusted, and the two classic repairs of RANDU.
study: generators
seed: 1949
experiments:
  battery:
    model: rng_test
    sweep:
      generator:
        sfc64: sfc64
        mt19937: mt19937
        minstd: minstd
        randu: randu
        randu shuffled: {kind: shuffled, generator: randu}
        randu shuffled by minstd: {kind: shuffled, generator: randu, address: minstd}
        randu xor minstd: {kind: combined, generators: [randu, minstd], operation: xor}
        lecuyer: lecuyer
        knuth_b: knuth_b
        your own: {kind: lcg, a: 25214903917, c: 11, m: 2^48}
    histories_per_batch: 2e5

  by_hand:   # its note lists the sequence: 3, 1, 7, 9
    model: rng_test
    generator: {kind: lcg, a: 7, c: 0, m: 10, start: 3}
    histories_per_batch: 100
    params: {bins: 10}

  planes:   # the integral is 0, but each of RANDU's points lies on a crest
    model: integral
    params: {f: cos(2 * pi * (9 * x - 6 * y + z)), over: {x: [0, 1], y: [0, 1], z: [0, 1]}}
    sweep: {generator: [sfc64, randu]}
