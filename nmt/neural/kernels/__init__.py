"""Numba kernels that stand in for PyTorch on a CPU. They know arrays, and no model.

Whoever calls one for a model first checks it against that model's own code, so an edited layer is never overruled.
"""
