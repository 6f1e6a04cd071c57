import pytest

from smisis._core.matrix import interactions, sparse, stored


@pytest.fixture
def narrow_blocks(monkeypatch):
    """Many blocks, however small the matrix."""
    monkeypatch.setattr(stored, "WIDEST_BLOCK", 17)
    monkeypatch.setattr(sparse, "WIDEST_BLOCK", 17)
    monkeypatch.setattr(interactions, "_PAIRS_IN_BLOCK", 40)
