"""The extended method: a trial as a background and components that move, in coloured noise.

Times are in samples. ``fit`` holds the course of a fit: ``start`` finds the first waves, ``em``
improves them and the ``noise``, and ``results`` reads off what is reported.
"""
