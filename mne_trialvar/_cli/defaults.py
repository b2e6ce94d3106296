"""What the parser must know. This module imports nothing, so that --help answers at once."""

ESTIMATORS = {
    "trivial": "TriViAL",
    "cwe": "CommonWaveformEstimator",
    "swale": "SWALE",
    "weighted": "WeightedAverager",
    "erpsub": "ERPSUB",
}
DEFAULT_EPOCH = (-0.3, 1.0)
DEFAULT_BAND = (0.1, 30.0)  # a higher high-pass would distort slow responses
