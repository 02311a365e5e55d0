"""The control of every run: its budget, its driver, Ctrl-C and the display of its progress."""
