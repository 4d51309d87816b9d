"""What King's and the R × C model both require of their input."""

from ..._design.prepare import Prepared
from ..._memory import check_bytes
from ..._messages import check_count, quoted
from ...errors import DataError
from .drawn import FEWEST_DRAWS
from .fit import FitOptions


def draws_and_seed(data: Prepared, options: FitOptions) -> tuple[int, int]:
    draws = check_count("draws", options.draws, FEWEST_DRAWS)
    cells = len(data.outcome_names) * len(data.group_names)
    check_bytes(500.0 * draws * cells, "This posterior", "Ask for fewer draws.")
    return draws, check_count("seed", options.seed, 0)


def require_shares(data: Prepared, method: str) -> None:
    if data.limits != (0, 1):
        raise DataError(
            f"method={method!r} is for shares of people, from 0 to 1, and "
            f"{quoted(data.outcome_names)} was read as a continuous outcome. Use "
            "method='calibrated' or 'dml'; or, if it is a share, say so with outcome_scale= or "
            "outcome_range=(0, 1)."
        )
