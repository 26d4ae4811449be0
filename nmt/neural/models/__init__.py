"""The architectures, each behind the step interface of `interface.py`."""
