"""One fit of a simulation, with the time that it took and whether it warned.

This changes Python's warning filters, so it is only for the processes of ``riskset reproduce``.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from riskset.data.errors import ConvergenceWarning
from riskset.simulation.performance import Result, estimate_rows


@contextmanager
def every_warning() -> Iterator[list[Warning]]:
    """As `held_warnings`, with NumPy's and other packages' too. The list is filled at the end."""
    seen: list[Warning] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("always", RuntimeWarning)
        yield seen
    seen += [w.message for w in caught if isinstance(w.message, Warning)]


def watch(fit: Callable[[], Result], **labels: Any) -> list[dict[str, Any]]:
    """Call ``fit``, and give its `estimate_rows` with ``seconds`` and ``warned``.

    The seconds are the processor's, so other work on the machine does not count. A simulation's
    chains are short on purpose, so their `ConvergenceWarning` does not set ``warned``. Every
    warning is then issued again, for the run's record.
    """
    with every_warning() as caught:
        start = time.process_time()
        result = fit()
        seconds = time.process_time() - start
    rows = estimate_rows(result, **labels)
    sampled = "mcse" in rows[0]
    mixing = [w for w in caught if sampled and isinstance(w, ConvergenceWarning)]
    for warning in caught:
        warnings.warn(warning, stacklevel=2)
    seen = {"seconds": seconds, "warned": len(caught) > len(mixing)}
    return [row | seen for row in rows]
