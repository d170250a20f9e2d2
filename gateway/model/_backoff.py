"""How long to wait before trying again."""

import random

_FIRST_S = 0.25
_LONGEST_S = 5.0


def retry_delay_s(failures: int) -> float:
    """Doubles with each failure in a row. The jitter keeps a ward from retrying in step."""
    return min(_FIRST_S * 2.0 ** min(failures - 1, 10), _LONGEST_S) * random.uniform(0.7, 1.0)
