# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 4. A hierarchical model
#
# Eight schools each tried a coaching programme, and measured its effect with a known standard
# error (Rubin, 1981). The true effects theta come from one normal law, with mean mu and spread tau.

# %%
import warnings

import arviz as az
import sympy as sp
from sympy import stats

import symlangevin as sl

n, i = sp.symbols("n i", integer=True)
effect, error, theta, z = (
    sp.IndexedBase(name, shape=(n,)) for name in ("effect", "error", "theta", "z")
)
mu, tau = sp.Symbol("mu"), sp.Symbol("tau", positive=True)
given = {
    "data": {effect: [28, 8, -3, 7, -1, 1, 18, 12], error: [15, 10, 16, 11, 9, 11, 10, 18]},
    "dims": {"theta": ["school"], "z": ["school"]},
    "coords": {"school": list("ABCDEFGH")},
}


def normal(value, mean, sd):
    return sl.neg_log_pdf(stats.Normal("normal", mean, sd), value)


prior = normal(mu, 0, 5) + sl.neg_log_pdf(stats.Cauchy("tau", 0, 5), tau)

# %% [markdown]
# ## The direct way fails, and says so
#
# When tau is small, every theta is squeezed against mu. No one step length suits both that neck
# and the rest. NUTS reports divergences here; symlangevin sets `converged` to 0 and warns.

# %%
school = normal(theta[i], mu, tau) + normal(effect[i], theta[i], error[i])
centred = sl.Potential(sp.Sum(school, (i, 0, n - 1)) + prior, [theta, mu, tau], **given)
with warnings.catch_warnings():
    warnings.simplefilter("ignore", sl.AccuracyWarning)
    idata = centred.fit_mlpa(0.01, relative=True, seed=1)
print(idata["estimates"].attrs["reason"])

# %% [markdown]
# ## The non-centred way
#
# Sample z, with theta = mu + tau z, and ask for theta as an observable. The free index i makes it
# an array.

# %%
true_effect = mu + tau * z[i]
school = normal(z[i], 0, 1) + normal(effect[i], true_effect, error[i])
model = sl.Potential(sp.Sum(school, (i, 0, n - 1)) + prior, [z, mu, tau], **given)

observables = {"theta": true_effect, "spread": tau, "A_beats_C": z[0] > z[2]}
idata = model.fit_mlpa(0.01, relative=True, observables=observables, seed=1)
print(sl.summary(idata, list(observables)))
az.plot_forest(idata, var_names=["theta"])

# %% [markdown]
# With many rows in each group, look the group up with `theta[group[i]]`, where `group` is data
# that holds codes from 0. `models/varying_intercept.py` does that.
