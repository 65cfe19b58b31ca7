"""A model: its parameters, and the life that they make from a family and a clock."""
