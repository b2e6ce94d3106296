"""Ivannikov et al. (2008): weighted averaging and ERPSUB."""
