# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 5. Accuracy, cost and the paper's method
#
# A Langevin path with a long step is cheap, but its average is a little off. The multilevel method
# corrects it, with pairs of paths at ever shorter steps. The two paths of a pair share their noise
# and stay close, so a short run measures their difference well.

# %%
import sympy as sp

import symlangevin as sl

x = sp.Symbol("x")
model = sl.Potential(sp.log(1 + sp.exp(3 * x)) + x**2 / 2, x)
for eps in (1e-2, 1e-3, 1e-4):
    idata = model.fit_mlpa(eps, seed=1, progressbar=False)
    print(f"eps = {eps:g}: {idata['estimates'].attrs['gradients']:,} gradients")

# %% [markdown]
# At a loose `eps` the cost is all set-up. After that, each further digit costs 100 times as much.
#
# The pilot run chooses between the multilevel sum and plain averages along adjusted chains, which
# are often cheaper in few dimensions. Here we insist on the levels. From one to the next the
# corrections fall fourfold and their variances sixteenfold, so the first does most of the work.

# %%
idata = model.fit_mlpa(1e-4, seed=1, estimator="mlpa", progressbar=False)
axes = sl.plot_levels(idata)

# %% [markdown]
# The run grows in rounds. It runs longer to cut the variance, and adds levels to cut the bias.

# %%
axes = sl.plot_convergence(idata)

# %% [markdown]
# ## The paper's schedule
#
# Egéa and Panloup fix every step and time in advance, from bounds on the curvature. `plan` proves
# those bounds and gives the schedule, without sampling.

# %%
print(model.plan(0.02))

# %% [markdown]
# `schedule="theory"` runs it to the letter. Its bound holds up to an unnamed constant, so the
# result still carries a measured error, and that may miss `eps`. Here we plan for half the error
# that we want. The paper's two baselines are there too.

# %%
quiet = {"seed": 1, "draws": 0, "progressbar": False}
design = {"step": 0.01, "horizon": 6, "paths": 1500}
for name, result in {
    "adaptive": model.fit_mlpa(0.04, **quiet),
    "the paper's plan": model.fit_mlpa(0.04, schedule=model.plan(0.02), **quiet),
    "ULA": model.fit_ula(0.04, **design, **quiet),
    "MALA": model.fit_mala(0.04, **design, **quiet),
}.items():
    row, gradients = sl.summary(result).loc["x"], result["estimates"].attrs["gradients"]
    print(f"{name:18}{row['mean']:8.4f} ± {row['rmse']:.4f} from {gradients:,} gradients")

# %% [markdown]
# Worst-case bounds grow quickly with the data, and on a real regression the plan runs to billions
# of gradients. That is why the default schedule measures instead.
