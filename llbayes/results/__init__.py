"""One shape of answer for every method: quantities, fits, comparisons and their files."""
