"""Each posterior in Stan, with its fastest functions, in each of its forms.

`«a|b»` is a in the centred form and b in the other. The data block is made from the table.
"""

import re

import numpy as np

_EFFECT = re.compile(r"effect\[(\w+)\] (\w+) ~ normal\(([^,]+), ([^;]+)\);")
_SCHOOLS = """
parameters { real mu; real<lower=0> tau; effect[J] theta ~ normal(mu, tau); }
model { mu ~ normal(0, 5); tau ~ cauchy(0, 5); y ~ normal(theta, sigma); }"""
_PILOTS = """
parameters { real mu_a; real mu_b; real<lower=0, upper=100> sigma_a, sigma_b, sigma_y;
  effect[n_groups] a ~ normal(10 * mu_a, sigma_a);
  effect[n_scenarios] b ~ normal(10 * mu_b, sigma_b); }
model { mu_a ~ std_normal(); mu_b ~ std_normal();
  y ~ normal(a[group_id] + b[scenario_id], sigma_y); }"""
_SEEDS = """
transformed data { vector[I] v1 = to_vector(x1); vector[I] v2 = to_vector(x2);
  vector[I] both = v1 .* v2; }
parameters { real alpha0, alpha1, alpha2, alpha12; real<lower=0> tau;
  effect[I] b ~ normal(0, inv_sqrt(tau)); }
model { [alpha0, alpha1, alpha2, alpha12] ~ normal(0, 1000); tau ~ gamma(0.001, 0.001);
  n ~ binomial_logit(N, alpha0 + alpha1 * v1 + alpha2 * v2 + alpha12 * both + b); }"""
_GLMM = """
parameters { real<lower=-20, upper=20> alpha; real<lower=-10, upper=10> beta1, beta3;
  real<lower=-10, upper=20> beta2; real<lower=0, upper=5> sigma; effect[n] eps ~ normal(0, sigma); }
model { C ~ poisson_log_glm(powers, eps, [alpha, beta1, beta2, beta3]'); }"""
_RATS = """
transformed data { vector[Npts] age = to_vector(x) - xbar; vector[Npts] weight = to_vector(y); }
parameters { real mu_alpha, mu_beta; real<lower=0> sigma_y, sigma_alpha, sigma_beta;
  effect[N] alpha ~ normal(mu_alpha, sigma_alpha); effect[N] beta ~ normal(mu_beta, sigma_beta); }
model { mu_alpha ~ normal(0, 100); mu_beta ~ normal(0, 100);
  weight ~ normal(alpha[rat] + beta[rat] .* age, sigma_y); }"""
_RADON = """
transformed data { matrix[N, 2] X = append_col(log_uppm, to_vector(floor_measure)); }
parameters { vector[2] beta; real mu_alpha; real<lower=0> sigma_alpha, sigma_y;
  effect[J] alpha ~ normal(mu_alpha, sigma_alpha); }
model { beta ~ normal(0, 10); mu_alpha ~ normal(0, 10); sigma_alpha ~ std_normal();
  sigma_y ~ std_normal(); log_radon ~ normal_id_glm(X, alpha[county_idx], beta, sigma_y); }"""
_SLOPES = """
transformed data { vector[N] x = to_vector(floor_measure); }
parameters { real mu_alpha, mu_beta; real<lower=0> sigma_alpha, sigma_beta, sigma_y;
  vector[J] «alpha, beta|alpha_raw, beta_raw»; }
model { «alpha ~ normal(mu_alpha, sigma_alpha); beta ~ normal(mu_beta, sigma_beta);|
  vector[J] alpha = mu_alpha + sigma_alpha * alpha_raw;
  vector[J] beta = mu_beta + sigma_beta * beta_raw;
  alpha_raw ~ std_normal(); beta_raw ~ std_normal();»
  [mu_alpha, mu_beta] ~ normal(0, 10); [sigma_alpha, sigma_beta, sigma_y] ~ std_normal();
  log_radon ~ normal(alpha[county_idx] + beta[county_idx] .* x, sigma_y); }
«generated quantities { vector[J] alpha_raw = (alpha - mu_alpha) / sigma_alpha;
  vector[J] beta_raw = (beta - mu_beta) / sigma_beta; }|»"""
_ELECTION = """
parameters { vector[5] beta; real<lower=0> sigma_a, sigma_b, sigma_c, sigma_d, sigma_e;
  effect[n_age] a ~ normal(0, sigma_a); effect[n_edu] b ~ normal(0, sigma_b);
  effect[n_age_edu] c ~ normal(0, sigma_c); effect[n_state] d ~ normal(0, sigma_d);
  effect[n_region_full] e ~ normal(0, sigma_e); }
model { beta ~ normal(0, 100); [sigma_a, sigma_b, sigma_c, sigma_d, sigma_e] ~ std_normal();
  y ~ bernoulli_logit_glm(X, a[age] + b[edu] + c[age_edu] + d[state] + e[region_full], beta); }"""
_IRT = """
parameters { real<lower=0> sigma_theta, sigma_a, sigma_b; real mu_b;
  effect[J] theta ~ normal(0, sigma_theta); effect[I] log_a ~ normal(0, sigma_a);
  effect[I] b ~ normal(mu_b, sigma_b); }
model { vector[I] slope = exp(log_a); [sigma_theta, sigma_a, sigma_b] ~ cauchy(0, 2);
  mu_b ~ normal(0, 5); for (i in 1:I) y[i] ~ bernoulli_logit(slope[i] * (theta - b[i])); }
generated quantities { vector[I] a = exp(log_a); }"""
_LSAT = """
transformed data { array[T, N] int by_item;
  for (k in 1:T) for (s in 1:N) by_item[k, s] = right[s, k]; }
parameters { vector[T] alpha; real<lower=0> beta; vector[N] «skill|theta»; }
model { «skill ~ normal(0, beta);|vector[N] skill = beta * theta; theta ~ std_normal();»
  alpha ~ normal(0, 100); beta ~ normal(0, 100);
  for (k in 1:T) by_item[k] ~ bernoulli_logit(skill - alpha[k]); }
«generated quantities { vector[N] theta = skill / beta; }|»"""
_ACCEL = """
functions { vector root(vector square, real height, real reach) {
  return (height * sqrt(sqrt(2 * pi()) * reach)) * exp((-0.25 * reach * reach) * square); } }
transformed data { vector[NBgp_1] s1 = square(slambda_1);
  vector[NBgp_sigma_1] s2 = square(slambda_sigma_1); }
parameters { real Intercept, Intercept_sigma; vector[NBgp_1] zgp_1;
  vector[NBgp_sigma_1] zgp_sigma_1;
  real<lower=0> sdgp_1, lscale_1, sdgp_sigma_1, lscale_sigma_1; }
model { Intercept ~ student_t(3, -13, 36); Intercept_sigma ~ student_t(3, 0, 10);
  [sdgp_1, sdgp_sigma_1] ~ student_t(3, 0, 36); zgp_1 ~ std_normal(); zgp_sigma_1 ~ std_normal();
  [lscale_1, lscale_sigma_1] ~ inv_gamma(1.124909, 0.0177);
  Y ~ normal_id_glm(Xgp_1, Intercept, root(s1, sdgp_1, lscale_1) .* zgp_1,
    exp(Intercept_sigma
  + Xgp_sigma_1 * (root(s2, sdgp_sigma_1, lscale_sigma_1) .* zgp_sigma_1))); }"""
_PROPHET = """
transformed data { matrix[T, 1 + S + K] columns = append_col(t, append_col(hinges, X)); }
parameters { real k, m; vector[S] delta; vector[K] beta; real<lower=0> sigma_obs; }
model { [k, m] ~ normal(0, 5); delta ~ double_exponential(0, tau); beta ~ normal(0, sigmas);
  sigma_obs ~ normal(0, 0.5);
  y ~ normal_id_glm(columns, m, append_row(k, append_row(delta, beta)), sigma_obs); }"""
_DRIVERS = """
transformed data { vector[n] law = to_vector(w);
  «|matrix[n, n] spread = diag_matrix(rep_vector(1, n));
  for (t in 12:n) for (lag in 1:11) spread[t] -= spread[t - lag];» }
parameters { real beta, lambda; real<lower=0> sigma_seasonal, sigma_level, sigma_noise;
  «vector[n] mu, seasonal;|real start; vector[n - 1] steps;
  vector[11] year; vector[n - 11] shocks;» }
«|transformed parameters { vector[n] mu = cumulative_sum(append_row(start, sigma_level * steps));
  vector[n] seasonal = spread * append_row(year, sigma_seasonal * shocks); }»
model { «vector[n + 1] running = cumulative_sum(append_row(0, seasonal));
  mu[2:n] ~ normal(mu[1:n - 1], sigma_level);
  running[13:n + 1] ~ normal(running[1:n - 11], sigma_seasonal);|
  steps ~ std_normal(); shocks ~ std_normal();»
  [sigma_seasonal, sigma_level, sigma_noise] ~ student_t(4, 0, 1);
  y ~ normal(mu + seasonal + beta * x + lambda * law, sigma_noise); }"""
_BYM2 = """
transformed data { vector[N] exposure = log(to_vector(E)); }
parameters { real beta0; real<lower=0> sigma; real<lower=0, upper=1> rho;
  vector[N] «eta|theta», phi; }
model { real own = sigma * sqrt(1 - rho);
  vector[N] smooth = beta0 + (sigma * sqrt(rho / scaling_factor)) * phi;
  «eta ~ normal(smooth, own); y ~ poisson_log(exposure + eta);|
  theta ~ std_normal(); y ~ poisson_log(exposure + smooth + own * theta);»
  target += -0.5 * dot_self(phi[node1] - phi[node2]); sum(phi) ~ normal(0, 0.001 * N);
  [beta0, sigma] ~ std_normal(); rho ~ beta(0.5, 0.5); }
«generated quantities { vector[N] theta
  = ((eta - beta0) / sigma - sqrt(rho / scaling_factor) * phi) / sqrt(1 - rho); }|»"""
_GARCH = """
parameters { real mu; real<lower=0> alpha0; real<lower=0, upper=1> alpha1;
  real<lower=0, upper=1 - alpha1> beta1; }
model { vector[T] h; vector[T] fresh = alpha0 + alpha1 * square(y - mu); h[1] = square(sigma1);
  for (t in 2:T) h[t] = fresh[t - 1] + beta1 * h[t - 1];
  y ~ normal(mu, sqrt(h)); }"""
_HMM = """
parameters { array[2] simplex[2] theta; positive_ordered[2] mu; }
model { vector[N] low = exp(-0.5 * square(y - mu[1]));
  vector[N] high = exp(-0.5 * square(y - mu[2]));
  vector[N] total; total[1] = low[1] + high[1]; real share = low[1] / total[1];
  for (t in 2:N) { real ahead = theta[2, 1] + share * (theta[1, 1] - theta[2, 1]);
    total[t] = ahead * low[t] + (1 - ahead) * high[t]; share = ahead * low[t] / total[t]; }
  target += sum(log(total)); mu ~ normal([3, 10], 1); }"""
_PROCESS = """
transformed data { array[N] real places = to_array_1d(to_vector(x)); }
parameters { real<lower=0> rho, alpha; vector[N] «f|f_tilde»; }
model { matrix[N, N] L = cholesky_decompose(add_diag(gp_exp_quad_cov(places, alpha, rho), 1e-10));
  «f ~ multi_normal_cholesky(rep_vector(0, N), L);|vector[N] f = L * f_tilde;
  f_tilde ~ std_normal();»
  rho ~ gamma(25, 4); alpha ~ normal(0, 2); k ~ poisson_log(f); }
«generated quantities { vector[N] f_tilde = mdivide_left_tri_low(
  cholesky_decompose(add_diag(gp_exp_quad_cov(places, alpha, rho), 1e-10)), f); }|»"""
_LYNX = """
functions { vector rates(real t, vector z, vector theta) {
  return [z[1] * (theta[1] - theta[2] * z[2]), z[2] * (theta[4] * z[1] - theta[3])]'; } }
transformed data { array[N] real years = to_array_1d(to_vector(ts)); }
parameters { vector<lower=0>[4] theta; vector<lower=0>[2] z_init, sigma; }
model { array[N] vector[2] z = ode_rk45_tol(rates, z_init, 0, years, 1e-5, 1e-3, 500, theta);
  theta ~ normal([1, 0.05, 1, 0.05], [0.5, 0.05, 0.5, 0.05]); sigma ~ lognormal(-1, 1);
  z_init ~ lognormal(log(10), 1); to_vector(y_init) ~ lognormal(log(z_init), sigma);
  for (s in 1:2) y[:, s] ~ lognormal(log(z[:, s]), sigma[s]); }"""
_CREDIT = """
parameters { vector[cols(X)] beta; }
model { beta ~ std_normal(); y ~ bernoulli_logit_glm(X, 0, beta); }"""
_PROGRAMS = {
    "eight_schools": _SCHOOLS,
    "pilots": _PILOTS,
    "seeds": _SEEDS,
    "poisson_glmm": _GLMM,
    "rats": _RATS,
    "radon": _RADON,
    "radon_slopes": _SLOPES,
    "election88": _ELECTION,
    "irt_2pl": _IRT,
    "lsat": _LSAT,
    "accel_gp": _ACCEL,
    "prophet": _PROPHET,
    "uk_drivers": _DRIVERS,
    "bym2": _BYM2,
    "garch": _GARCH,
    "hmm": _HMM,
    "gp_poisson": _PROCESS,
    "lotka_volterra": _LYNX,
    "german_credit": _CREDIT,
}


def forms(name):
    has_two = "«" in _PROGRAMS[name] or _EFFECT.search(_PROGRAMS[name])
    return ["centred", "non-centred"] if has_two else ["as published"]


def program(name, form, table):
    """The code and its data."""
    code = re.sub(r"«([^|]*)\|([^»]*)»", rf"\{1 + forms(name).index(form)}", _PROGRAMS[name])
    code = _with_effects(code, is_centred=form == "centred")
    used = {key: value for key, value in table.items() if re.search(rf"\b{key}\b", code)}
    for key in re.findall(r"real\S* (\w+)", code.partition("model")[0].partition("parameters")[2]):
        used.pop(key, None)
    functions, start, rest = re.split(r"(transformed data|parameters)", code, maxsplit=1)
    declared = " ".join(_declaration(*pair) for pair in used.items())
    return f"{functions} data {{ {declared} }} {start}{rest}", used


def _with_effects(code, *, is_centred):
    """Spell out each `effect[size] name ~ normal(centre, spread);`."""
    effects = _EFFECT.findall(code)
    if is_centred or not effects:
        laws = "".join(f"{name} ~ normal({mean}, {sd}); " for _, name, mean, sd in effects)
        return _EFFECT.sub(r"vector[\1] \2;", code).replace("model { ", f"model {{ {laws}")
    laws = "".join(f"{name}_z ~ std_normal(); " for _, name, _, _ in effects)
    made = "".join(
        f"vector[{size}] {name} = {'' if mean == '0' else mean + ' + '}{sd} * {name}_z; "
        for size, name, mean, sd in effects
    )
    blocks = f"transformed parameters {{ {made}}} model {{ {laws}"
    return _EFFECT.sub(r"vector[\1] \2_z;", code).replace("model { ", blocks)


def _declaration(name, value):
    shape, is_whole = ", ".join(map(str, np.shape(value))), np.asarray(value).dtype.kind == "i"
    if not shape:
        return f"{'int' if is_whole else 'real'} {name};"
    if is_whole:
        return f"array[{shape}] int {name};"
    return f"{'vector' if np.ndim(value) == 1 else 'matrix'}[{shape}] {name};"
