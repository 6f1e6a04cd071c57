"""The iteration of ISIS. Start at `iterate` in `loop.py`."""
