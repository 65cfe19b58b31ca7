"""One fit for each of many parts."""
