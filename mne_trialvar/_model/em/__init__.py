"""Variational EM: the state of a fit, its E-step and M-steps, and the loop over them."""
