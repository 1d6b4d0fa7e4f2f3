# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 1. A first estimate
#
# You give symlangevin a *potential* U, which is minus the log of a density, and an accuracy `eps`.
# It gives you means to that accuracy.
#
# A coin fell heads 7 times in 10. With a flat prior on its bias p, the posterior density is
# proportional to p⁷(1 − p)³.

# %%
import sympy as sp

import symlangevin as sl

p = sp.Symbol("p")
coin = sl.Potential(-7 * sp.log(p) - 3 * sp.log(1 - p), p, bounds={p: (0, 1)})
idata = coin.fit_mlpa(0.001, seed=1)
print(sl.summary(idata))

# %% [markdown]
# The exact mean is 2/3. `rmse` is the error of `mean`, and the run went on until that was under
# `allowed`, which is our `eps`. `sd` is something else: how uncertain p is.
#
# The warning says that no theorem covers this model, so the error is measured and not proved.
# That is usual, and lesson 3 explains it.
#
# ## Other expectations
#
# An *observable* is any expression in the variables. The mean of a condition is a probability.
# With observables, `eps` applies to them.

# %%
observables = {"favours_heads": p > 0.5, "two_more_heads": p**2}
idata = coin.fit_mlpa(0.002, observables=observables, seed=1)
print(sl.summary(idata))

# %% [markdown]
# The exact answers are 227/256 = 0.8867 and 6/13 = 0.4615.
#
# ## In a program
#
# The numbers are in the `estimates` group. Always look at `converged`.

# %%
estimates = idata["estimates"]
assert estimates.attrs["converged"], estimates.attrs["reason"]
print(float(estimates["favours_heads"].sel(statistic="mean")))
