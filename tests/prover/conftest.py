from types import SimpleNamespace

import pytest

from symlangevin._prover import effort as limits


@pytest.fixture(autouse=True)
def _stopped_clock(monkeypatch):
    """No verdict in these tests may depend on how busy the machine is."""
    monkeypatch.setattr(limits, "time", SimpleNamespace(monotonic=lambda: 0.0))
