"""What the parser must know. This module imports nothing, so that --help answers at once."""

ESTIMATORS = {
    "trivial": "TriViAL",
    "cwe": "CommonWaveformEstimator",
    "swale": "SWALE",
    "weighted": "WeightedAverager",
    "erpsub": "ERPSUB",
}
APPLY = "apply"  # in place of an estimator, if a saved fit is used
