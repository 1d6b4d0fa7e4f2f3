# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 3. Reading a report, and mending a failed proof
#
# Before it samples, symlangevin tries to prove from your formula that the posterior has one peak
# and a bounded curvature everywhere. Where it can, there is no hidden mode or funnel to miss.
#
# Here is a robust estimate of a location, with Student-t errors and a wide prior.

# %%
import sympy as sp

import symlangevin as sl

n, i = sp.symbols("n i", integer=True)
y, mu = sp.IndexedBase("y", shape=(n,)), sp.Symbol("mu")
data = {y: [9.8, 10.1, 10.4, 9.5, 10.2, 25.0]}
prior = (mu / 20) ** 2 / 2


def located_by(loss):
    return sl.Potential(sp.Sum(loss, (i, 0, n - 1)) + prior, mu, data=data)


student = located_by(2.5 * sp.log(1 + (y[i] - mu) ** 2 / 4))
report = student.check()
print(report)

# %% [markdown]
# Each condition is *proved*, *refuted* or *unknown*. Convexity is refuted, and the report names
# the term to blame. The witness is a point where you can see it fail.

# %%
print(student.hessian(report.conditions["strong_convexity"].witness))

# %% [markdown]
# A failed proof is not a failed fit. The default fit measures its error and goes on, with a
# warning. `strict=True` refuses.

# %%
print(sl.summary(student.fit_mlpa(0.01, seed=1)))
try:
    student.fit_mlpa(0.01, strict=True, progressbar=False)
except sl.AssumptionError as error:
    print(str(error).splitlines()[0])

# %% [markdown]
# ## Mending it
#
# The absolute error is robust and convex, but it has a kink.

# %%
print(located_by(abs(y[i] - mu)).check().verdict)

# %% [markdown]
# log cosh is the same in the tails, and smooth.

# %%
smooth = located_by(sp.log(sp.cosh(y[i] - mu)))
print(smooth.check())
print(sl.summary(smooth.fit_mlpa(0.01, strict=True, seed=1)))

# %% [markdown]
# This is another model, with another posterior. Change a model for the sake of a proof only where
# the new one is as good a description of your data.
