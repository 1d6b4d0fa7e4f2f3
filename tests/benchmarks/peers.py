"""The regressions in Stan (stanli), PyMC (nutpie) and NumPyro, each with its best settings.

A peer's `chain(warmup, draws)` runs one chain on a compiled model. It gives the draws of the
variables in our order, and the seconds of the warm-up and of the sampling.
"""

import logging
import time

import numpy as np

from tests.benchmarks.timing import seconds
from tests.priors import PRIORS

_STAN_DATA = "data { int n; int d; matrix[n, d] X; %s y; } "
_STAN = {
    "logistic": _STAN_DATA % "array[n] int" + "parameters { vector[d] beta; } "
    "model { beta ~ std_normal(); y ~ bernoulli_logit_glm(X, 0, beta); }",
    "linear": _STAN_DATA % "vector[n]" + "parameters { vector[d] beta; real<lower=0> sigma; } "
    "model { PRIORS y ~ normal_id_glm(X, 0, beta, sigma); }",
}
_NAMES = {"logistic": ["beta"], "linear": ["beta", "sigma"]}


def _side_by_side(arrays):
    return np.column_stack([np.asarray(array).reshape(len(array), -1) for array in arrays])


class Stanli:
    def __init__(self, problem):
        import stanli

        sd, scale = PRIORS.get(problem.name, (None, None))
        priors = f"beta ~ normal(0, {sd}); " if sd else ""
        priors += {
            None: "",
            "cauchy": "sigma ~ cauchy(0, 2.5);",
            "normal": "sigma ~ normal(0, 10);",
        }[scale]
        y = problem.y.astype(int) if problem.kind == "logistic" else problem.y
        data = {"n": len(y), "d": problem.X.shape[-1], "X": problem.X, "y": y}
        code = _STAN[problem.kind].replace("PRIORS", priors)
        self.model = stanli.Model(stan_code=code, data=data, fast_math=True)
        self.options = {"metric": "dense_e", "refresh": 0, "parallel_chains": 1, "seed": 1}

    def chain(self, warmup, draws):
        fits = []

        def run(count):
            fits.append(self.model.sample(chains=1, warmup=warmup, samples=count, **self.options))

        warming, both = seconds(lambda: run(1)), seconds(lambda: run(draws))
        return fits[1].draws()[0], warming, both - warming


class Nutpie:
    def __init__(self, problem):
        import nutpie
        import pymc as pm

        logging.getLogger("pymc").setLevel(logging.ERROR)
        X, y = problem.X, problem.y
        with pm.Model() as model:
            if problem.kind == "logistic":
                pm.Bernoulli("y", logit_p=X @ pm.Normal("beta", shape=X.shape[1]), observed=y)
            else:
                sd, scale = PRIORS[problem.name]
                d = X.shape[1]
                beta = pm.Normal("beta", 0, sd, shape=d) if sd else pm.Flat("beta", shape=d)
                family, *args = {
                    None: [pm.HalfFlat],
                    "cauchy": [pm.HalfCauchy, 2.5],
                    "normal": [pm.HalfNormal, 10],
                }[scale]
                pm.Normal("y", X @ beta, family("sigma", *args), observed=y)
        compiled, self.names = nutpie.compile_pymc_model(model), _NAMES[problem.kind]
        options = {"cores": 1, "seed": 1, "progress_bar": False, "save_warmup": False}
        self.sample = lambda **more: nutpie.sample(
            compiled, adaptation="low_rank", **options, **more
        )

    def chain(self, warmup, draws):
        """Timed without the conversion to ArviZ, and with the same warm-up subtracted."""
        times = []
        for count in (1, draws):
            began = time.perf_counter()
            sampler = self.sample(chains=1, tune=warmup, draws=count, blocking=False)
            sampler._sampler.wait()
            times.append(time.perf_counter() - began)
            posterior = sampler.wait().posterior
        return (
            _side_by_side(posterior[name][0] for name in self.names),
            times[0],
            times[1] - times[0],
        )


class Numpyro:
    def __init__(self, problem):
        import numpyro

        numpyro.enable_x64()
        self.problem = problem

    def _model(self):
        import numpyro.distributions as dist
        from numpyro import sample

        problem = self.problem
        X, y = problem.X, problem.y
        sd, scale = PRIORS.get(problem.name, (1, None))
        flat = dist.ImproperUniform(dist.constraints.real, (), (X.shape[1],))
        beta = sample("beta", dist.Normal(0, sd).expand([X.shape[1]]) if sd else flat)
        if problem.kind == "logistic":
            sample("y", dist.Bernoulli(logits=X @ beta), obs=y)
            return
        flat = dist.ImproperUniform(dist.constraints.positive, (), ())
        prior = {None: flat, "cauchy": dist.HalfCauchy(2.5), "normal": dist.HalfNormal(10)}[scale]
        sample("y", dist.Normal(X @ beta, sample("sigma", prior)), obs=y)

    def _compiled(self, warmup, draws):
        """The first state, and the two phases compiled ahead, so that no timing includes XLA."""
        import jax
        from numpyro.infer import NUTS

        kernel = NUTS(self._model, dense_mass=True)
        state = kernel.init(jax.random.PRNGKey(1), warmup, model_args=(), model_kwargs={})

        def step(state, _):
            state = kernel.sample(state, (), {})
            return state, state.z

        def phase(length):
            run = jax.jit(lambda s: jax.lax.scan(step, s, length=length)).lower(state).compile()
            return lambda s: jax.block_until_ready(run(s))

        first = phase(warmup)
        return state, first, first if draws == warmup else phase(draws)

    def chain(self, warmup, draws):
        state, warm, sample = self._compiled(warmup, draws)
        found = []
        first = seconds(lambda: found.append(warm(state)[0]))
        second = seconds(lambda: found.append(sample(found[0])[1]))
        z, names = found[1], _NAMES[self.problem.kind]
        values = (np.exp(z[name]) if name == "sigma" else z[name] for name in names)
        return _side_by_side(values), first, second


PEERS = {"stanli": Stanli, "nutpie": Nutpie, "numpyro": Numpyro}
