# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 2. Regression from a DataFrame, with ArviZ
#
# The diabetes data that scikit-learn ships record how far the disease went in a year, for 442
# patients.

# %%
import arviz as az
import sympy as sp
from sklearn.datasets import load_diabetes
from sympy import stats

import symlangevin as sl

frame = load_diabetes(as_frame=True, scaled=False).frame
predictors = frame[["age", "bmi", "bp", "s5"]]
predictors = (predictors - predictors.mean()) / predictors.std()

# %% [markdown]
# Arrays are `IndexedBase`s. Their sizes n and d stay symbols, and are read off the data. Mind that
# SymPy's `Sum` includes its upper limit. `neg_log_pdf` writes each term from a distribution.

# %%
n, d, i, j = sp.symbols("n d i j", integer=True)
X, y = sp.IndexedBase("X", shape=(n, d)), sp.IndexedBase("y", shape=(n,))
beta = sp.IndexedBase("beta", shape=(d,))
alpha, sigma = sp.Symbol("alpha"), sp.Symbol("sigma", positive=True)

forecast = alpha + sp.Sum(X[i, j] * beta[j], (j, 0, d - 1))
one_patient = sl.neg_log_pdf(stats.Normal("y", forecast, sigma), y[i])
prior = (
    sp.Sum(sl.neg_log_pdf(stats.Normal("beta", 0, 50), beta[j]), (j, 0, d - 1))
    + sl.neg_log_pdf(stats.Normal("alpha", 150, 100), alpha)
    + sl.neg_log_pdf(stats.Exponential("sigma", 1 / 50), sigma)
)
model = sl.Potential(
    sp.Sum(one_patient, (i, 0, n - 1)) + prior,
    [alpha, beta, sigma],
    data={X: predictors, y: frame["target"]},
    dims={beta: ["predictor"], X: ["patient", "predictor"], y: ["patient"]},
    coords={"predictor": predictors.columns},
)

# %% [markdown]
# With `relative=True`, `eps` is in posterior standard deviations, so one number suits every scale.

# %%
idata = model.fit_mlpa(0.001, relative=True, seed=1)
print(sl.summary(idata))

# %% [markdown]
# The result is ArviZ data, and its `posterior` group holds ordinary draws. Only the means in
# `sl.summary` are good to `eps`. Those in `az.summary` come from the 4,000 draws, and are good to
# about 0.02 standard deviations.

# %%
print(az.summary(idata))
az.plot_trace(idata)
az.plot_forest(idata, var_names=["beta"])

# %% [markdown]
# ## Comparing models
#
# `with_data` gives the same model on other data, with nothing to compile. `az.loo` needs each
# patient's log likelihood, which is minus that patient's term.

# %%
smaller = model.with_data({X: predictors[["age", "bp"]]}, coords={"predictor": ["age", "bp"]})
other = smaller.fit_mlpa(0.01, relative=True, seed=1)

model.compute_log_likelihood(idata, {"y": -one_patient})
smaller.compute_log_likelihood(other, {"y": -one_patient})
print(az.compare({"four predictors": idata, "age and pressure": other}))

# %%
idata.to_netcdf("diabetes.nc")
print(sl.summary(az.from_netcdf("diabetes.nc"), "sigma"))
