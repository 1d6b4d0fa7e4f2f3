"""The priors of the linear regressions: the sd of the coefficients (None is flat), and sigma's."""

PRIORS = {
    "kidiq": (None, "cauchy"),
    "earnings": (None, None),
    "mesquite": (None, None),
    "sblrc": (10, "normal"),
    "arK": (10, "cauchy"),
    "simulated": (None, None),
}
