"""Find each peer's best settings on a posterior, by short runs."""

import multiprocessing
from dataclasses import asdict

import numpy as np

from tests.benchmarks.posteriors.samplers import PEERS
from tests.benchmarks.timing import timed

ACCEPTANCES = (0.8, 0.95, 0.99)
_FEWEST_DRAWS, _MOST_DRAWS, _SECONDS = 1000, 10_000, 1.0
"""A quick chain is run again for about so long, for a steadier measure."""
_PATIENCE, _LONGEST = 1.5, 200.0
"""A short run is stopped once it has taken this many times the best whole time at eps = 0.02, or so
many seconds."""
_HOPELESS = 3
"""A setting that is this many times as slow as the best is not tried at a higher acceptance
rate."""


def within(seconds, function):
    """Its result, from a process of its own. `None` if it fails, or takes longer."""
    context = multiprocessing.get_context("fork")
    receiving, sending = context.Pipe(duplex=False)
    process = context.Process(target=lambda: sending.send(function()))
    process.start()
    sending.close()
    try:
        return receiving.recv() if receiving.poll(seconds) else None
    except EOFError:
        return None
    finally:
        process.kill()
        process.join()


def _short_run(sampler, metric, acceptance):
    chain = sampler.chain(metric, acceptance, _FEWEST_DRAWS, 0)
    draws = int(min(_FEWEST_DRAWS * _SECONDS / chain.sampling, _MOST_DRAWS))
    return sampler.chain(metric, acceptance, draws, 0) if draws > 2 * _FEWEST_DRAWS else chain


def _at_its_best(sampler, metric, best):
    """At the lowest acceptance rate with no divergence or, if there is none, at the fastest."""
    tried, patience = [], min(_PATIENCE * best + 3 * _SECONDS, _LONGEST)
    for acceptance in ACCEPTANCES:
        chain = within(patience, lambda a=acceptance: _short_run(sampler, metric, a))
        if chain is None:
            break
        if chain.is_right and not chain.divergences:
            return acceptance, chain
        tried += [(acceptance, chain)] if chain.is_right else []
        if chain.seconds(0.02) > _HOPELESS * best:
            break
    return min(tried, key=lambda pair: pair[1].seconds(0.02), default=None)


def screen(name):
    """The settings that gave right means in time, each with its short run."""
    found, best = [], np.inf
    for peer, kind in PEERS.items():
        for form in reversed(kind.forms(name)):
            sampler, compiling = timed(lambda k=kind, f=form: k(name, f))
            for metric in sampler.metrics:
                if (result := _at_its_best(sampler, metric, best)) is None:
                    print(name, peer, form, metric, "wrong, or out of time", flush=True)
                    continue
                (acceptance, chain), setting = (
                    result,
                    {"peer": peer, "form": form, "metric": metric},
                )
                best = min(best, chain.seconds(0.02))
                setting |= {
                    "acceptance": acceptance,
                    "compiling": compiling,
                    "chain": asdict(chain),
                }
                found.append(setting)
                print(
                    name,
                    peer,
                    form,
                    metric,
                    f"at {acceptance}: {chain.seconds(0.02):.3g} s,",
                    f"{chain.seconds(0.002):.3g} s; {chain.divergences} divergences",
                    flush=True,
                )
    return found
