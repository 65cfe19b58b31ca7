"""Tables for people, and the self-contained report."""
