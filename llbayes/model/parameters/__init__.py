"""One parameter at a time: its range, its place in theta and its prior."""
