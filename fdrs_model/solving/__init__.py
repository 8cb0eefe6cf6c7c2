"""The driver. `solve.py` shows a whole solve."""
