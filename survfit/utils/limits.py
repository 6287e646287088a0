"""Sizes past which a request is refused at once, rather than left to exhaust memory."""

#: Columns of a design matrix.
MAX_COLUMNS = 2_000
#: Bytes of one design matrix held in memory.
MAX_DESIGN_BYTES = 8 * 2**30
#: Simulated samples in one request.
MAX_RESAMPLES = 10_000_000
#: Numbers in a result that is built whole: simulated data, or a grid of predictions.
MAX_CELLS = 200_000_000
#: Order statistics behind the exact moments or information of a scheme.
MAX_EXACT_RANK = 5_000

#: Rows past which a default is not refused, but may fall back on large-sample theory, and says so.
MANY_ROWS = 200_000
