"""From a statistic to a p-value: null distributions, and tests of a whole sample."""
