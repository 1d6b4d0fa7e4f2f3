"""The operations that fill a whole array of a kernel, one to a file."""
