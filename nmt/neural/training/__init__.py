"""Trains networks.

`preparation.py` encodes a corpus and fills in the run's plan. `train.py` then has `job.py` build a `Trainer` from what
`neural_job.py` makes, and runs it. The trainer takes its steps with `learner.py`.
"""
