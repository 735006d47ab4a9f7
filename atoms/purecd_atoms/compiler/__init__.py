"""What lies behind `compiled.py`: making machine code, keeping it on disk, and telling the user."""
