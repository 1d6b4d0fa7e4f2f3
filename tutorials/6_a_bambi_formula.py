# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 6. From a Bambi formula to predictions
#
# A model that is already written for PyMC or Bambi needs no rewriting. This lesson needs
# `pip install ".[pymc]" bambi`.
#
# The data are simulated: the reaction times of 18 people over ten days of short sleep. Each person
# has a level and a daily slowing of their own.

# %%
import arviz as az
import bambi
import numpy as np
import pandas as pd

import symlangevin as sl

rng = np.random.default_rng(0)
person, day = np.divmod(np.arange(180), 10)
reaction = rng.normal(rng.normal(250, 25, 18)[person] + rng.normal(10, 6, 18)[person] * day, 25)
table = pd.DataFrame({"reaction": reaction, "day": day, "person": person.astype(str)})

model = bambi.Model("reaction ~ day + (day | person)", table)

# %% [markdown]
# ## Fit it
#
# Inside `as_sampler`, Bambi's own `fit` runs symlangevin in place of NUTS. Each mean is then good
# to `eps` posterior standard deviations. `sl.sample(model=model)` does the same.

# %%
with sl.as_sampler(eps=0.01):
    idata = model.fit(draws=250, random_seed=1)

print(sl.summary(idata, ["Intercept", "day", "sigma", "1|person_sigma", "day|person_sigma"]))

# %% [markdown]
# The names and their meanings are Bambi's, so `Intercept` is the reaction time on day 0.
#
# ## Predict
#
# Bambi's own tools read the result. Here is the typical person on days 0 and 9, and then a plot of
# the ten days, averaged over the people.

# %%
days = pd.DataFrame({"day": [0, 9], "person": "0"})
typical = model.predict(idata, data=days, include_group_specific=False, inplace=False)
print(typical["posterior"]["mu"].mean(("chain", "draw")).values)

bambi.interpret.plot_predictions(model, idata, ["day", "person"], average_by="day")

# %% [markdown]
# ## Compare models
#
# Does each person need a daily slowing of their own? Leave-one-out cross-validation ranks this
# model against one with a common slope.

# %%
simpler = bambi.Model("reaction ~ day + (1 | person)", table)
other = sl.sample(250, model=simpler, random_seed=1)

model.compute_log_likelihood(idata)
simpler.compute_log_likelihood(other)
print(az.compare({"own slopes": idata, "common slope": other}))
