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
effect, error, theta = (sp.IndexedBase(name, shape=(n,)) for name in ("effect", "error", "theta"))
mu, tau = sp.Symbol("mu"), sp.Symbol("tau", positive=True)
given = {
    "data": {effect: [28, 8, -3, 7, -1, 1, 18, 12], error: [15, 10, 16, 11, 9, 11, 10, 18]},
    "dims": {"theta": ["school"]},
    "coords": {"school": list("ABCDEFGH")},
}


def normal(value, mean, sd):
    return sl.neg_log_pdf(stats.Normal("normal", mean, sd), value)


prior = normal(mu, 0, 5) + sl.neg_log_pdf(stats.Cauchy("tau", 0, 5), tau)

# %% [markdown]
# ## Write it as you think of it
#
# When tau is small, every theta is squeezed against mu. No one step length suits both that neck
# and the rest, which is why NUTS reports divergences here. The compiler sees that tau scales the
# others, and samples them in coordinates that have no neck. The results are in your own variables.

# %%
school = normal(theta[i], mu, tau) + normal(effect[i], theta[i], error[i])
model = sl.Potential(sp.Sum(school, (i, 0, n - 1)) + prior, [theta, mu, tau], **given)
idata = model.fit_mlpa(0.002, relative=True, seed=1)
print(sl.summary(idata))
print(idata["estimates"].attrs["note"])
az.plot_forest(idata, var_names=["theta"])

# %% [markdown]
# The check has proved that U is convex once tau is given. So any second mode would have to lie
# along tau, and that one direction was scanned.

# %%
print(model.check().verdict)

# %% [markdown]
# ## Ask a question of it
#
# A condition's mean is its probability.

# %%
observables = {"A_beats_C": theta[0] > theta[2], "gap": theta[0] - theta[2]}
idata = model.fit_mlpa(0.01, relative=True, observables=observables, seed=1)
print(sl.summary(idata, list(observables)))

# %% [markdown]
# ## What it spared you
#
# Sampled as it is written, the model has its neck. The fit then says so, and sets `converged` to 0.

# %%
with warnings.catch_warnings():
    warnings.simplefilter("ignore", sl.AccuracyWarning)
    as_written = model.fit_mlpa(0.01, relative=True, reparametrize=False, seed=1)
print(as_written["estimates"].attrs["reason"])

# %% [markdown]
# The non-centred form, theta = mu + tau z, would cost the same, so there is no need to choose.
#
# With many rows in each group, look the group up with `theta[group[i]]`, where `group` is data
# that holds codes from 0. `models/radon.py` does that.
