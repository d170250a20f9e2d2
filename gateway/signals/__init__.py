"""The maths of pleth, oscillometry and NIRS, on NumPy arrays."""
