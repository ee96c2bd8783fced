"""What a simulation study of ages needs beside the shared code. `method.py` is its face."""
