"""Training, from what the user typed to a finished run: `request.py`, then `plan.py`, then `run.py`."""
