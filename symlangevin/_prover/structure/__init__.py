"""Split a model into terms of known form, and compose their facts into constants."""
