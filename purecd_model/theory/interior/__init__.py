"""The central path, and the two methods that follow it, in dense NumPy."""
