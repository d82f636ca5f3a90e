"""What the commands print, in one voice. It knows no study, and loads no NumPy."""
