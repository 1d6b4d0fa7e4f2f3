"""A model on PyTensor's own compiled density, for what cannot be translated."""
