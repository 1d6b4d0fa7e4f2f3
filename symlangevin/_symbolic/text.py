"""The user's expressions as text for messages."""

import sympy as sp


def brief(expr: sp.Basic) -> str:
    """An expression as text, short enough for a message."""
    text = str(expr)
    return text if len(text) <= 120 else f"{text[:75]} ... {text[-40:]}"
