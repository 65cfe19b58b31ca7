"""Laws of life at given parameters, and the functions of reliability that follow from one."""
