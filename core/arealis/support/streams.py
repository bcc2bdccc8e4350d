"""Random streams that stay the same when NumPy is upgraded.

NumPy may change what a `Generator` draws from a seed (NEP 19), and 2.5 changed the binomial sampler.
`RandomState` keeps the earlier binomial sampler, and works on any bit generator.
"""

from typing import Any

import numpy as np

_FIRST_CHANGED = "2.5.0.dev0"
_SLACK = 1e-12  # as NumPy allows


def random_stream(seed: int, key: tuple[int, ...]) -> np.random.Generator:
    """Return the stream of a seed and a key."""
    bits = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key))
    changed = np.lib.NumpyVersion(np.__version__) >= _FIRST_CHANGED
    return EarlierGenerator(bits) if changed else np.random.Generator(bits)


class EarlierGenerator(np.random.Generator):
    """A generator whose binomial and multinomial draws are those of NumPy 2.4."""

    def __init__(self, bit_generator: np.random.BitGenerator) -> None:
        super().__init__(bit_generator)
        self._frozen = np.random.RandomState(bit_generator)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.bit_generator,)

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        """Draw as `Generator.binomial` does."""
        shape = np.broadcast_shapes(np.shape(n), np.shape(p)) if size is None else size
        trials, chances = np.broadcast_to(n, shape), np.broadcast_to(p, shape)
        drawn = np.zeros(shape, dtype=np.int64)
        live = (trials != 0) & (chances != 0)  # a Generator spends no random number on the others
        drawn[live] = self._frozen.binomial(trials[live].astype(np.int64), chances[live])
        return drawn if drawn.ndim or size is not None else int(drawn)

    def multinomial(self, n: Any, pvals: Any, size: Any = None) -> Any:
        """Draw as `Generator.multinomial` does."""
        *rows, categories = np.shape(pvals)
        shape = np.broadcast_shapes(np.shape(n), tuple(rows), () if size is None else size)
        trials = np.broadcast_to(n, shape).ravel().tolist()
        chances = np.broadcast_to(pvals, (*shape, categories)).reshape(-1, categories)
        if not (chances >= 0).all() or (chances[:, :-1].sum(axis=1) > 1 + _SLACK).any():
            raise ValueError("pvals must not be negative or NaN, nor add up to more than 1")
        drawn = list(map(self._one_row, trials, chances.tolist()))
        return np.array(drawn, dtype=np.int64).reshape(*shape, categories)

    def _one_row(self, left: int, chances: list[float]) -> list[int]:
        # RandomState's own multinomial changed in 2.5 too, and any other order would change the stream.
        counts, rest, binomial = [], 1.0, self._frozen.binomial
        for chance in chances[:-1]:
            count = binomial(left, chance / rest if chance < rest else 1.0) if left and chance else 0
            counts.append(count)
            left -= count
            rest -= chance
        return [*counts, left]
