# Random processes: stationarity, spectra, a filter's gain, and a counter's dead time.
study: noise
seed: 1930
defaults: {model: process, histories_per_batch: 200, keep: 200}   # `keep` gives a figure of some paths
experiments:
  filtered:
    params: {kind: ornstein_uhlenbeck, tau: 0.5, sigma: 1.5, dt: 0.1, steps: 1024, lags: 50, filter: {tau: 0.3}}
    reference: {time_average: 0, mean_square: 1.5^2}

  wandering:   # neither of these processes is stationary
    params: {sigma: 0.3, drift: 0.05, start: 1, dt: 0.05, steps: 100}
    sweep: {kind: [random_walk, geometric_brownian]}

  geiger:
    params: {kind: poisson, rate: 1000, dead_time: 2e-4, dt: 1e-3, steps: 64}
    sweep: {rate: [500, 2000, 5000, 10000, 20000], paralyzable: [false, true]}
    reference: {time_average: "where(paralyzable, rate * exp(-rate * dead_time), rate / (1 + rate * dead_time))"}
