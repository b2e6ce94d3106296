"""The extended method: responses with a delay and a gain per trial, in coloured noise.

Times are in samples. From the bottom up: ``frame`` is the space in which all is computed, ``noise``
and ``shrinkage`` and ``posterior`` are the model's three ingredients, ``expectation`` and
``maximisation`` the two steps, ``fitting`` their loop, ``starts``, ``adding``, ``judging`` and
``search`` decide what is fitted, and ``result`` applies the outcome to any trials.
"""
