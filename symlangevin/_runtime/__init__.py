"""What kernels are made of: lanes, vector maths, products, random numbers, and their cache."""
