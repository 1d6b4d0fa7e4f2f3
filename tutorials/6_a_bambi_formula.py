# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 6. From a Bambi formula to a predictive check
#
# A model that is already written for PyMC or Bambi needs no rewriting. This lesson needs
# `pip install ".[pymc]" bambi`, under Python 3.12 or later.
#
# The data are simulated: the reaction times of 18 people over ten days of short sleep. Each person
# has a level and a daily slowing of their own.

# %%
import arviz as az
import bambi
import numpy as np
import pandas as pd
import pymc as pm

import symlangevin as sl

rng = np.random.default_rng(0)
person, day = np.divmod(np.arange(180), 10)
reaction = rng.normal(rng.normal(250, 25, 18)[person] + rng.normal(10, 6, 18)[person] * day, 25)
table = pd.DataFrame({"reaction": reaction, "day": day, "person": person.astype(str)})

formula = bambi.Model("reaction ~ day + (day | person)", table)
formula.build()

# %% [markdown]
# ## Translate it
#
# Bambi has built a PyMC model. Its log density becomes a SymPy formula, which a notebook typesets.

# %%
model = sl.from_pymc(formula.backend.model)
print(model.check().verdict)
model  # noqa: B018

# %% [markdown]
# ## Fit it
#
# The names are Bambi's. Its deterministics, such as each person's effects, are among the draws.

# %%
idata = model.fit_mlpa(0.01, relative=True, draws=250, seed=1)
print(sl.summary(idata, ["day", "sigma", "1|person_sigma", "day|person_sigma"]))

# %% [markdown]
# ## Check it
#
# PyMC takes the result as one of its own. The data should look like one more of the simulated sets.

# %%
pm.sample_posterior_predictive(
    idata, formula.backend.model, extend_inferencedata=True, random_seed=1, progressbar=False
)
az.plot_ppc_dist(idata, num_samples=30)
