"""Print a benchmark's frame as a Markdown table."""

import pandas as pd


def markdown(frame: pd.DataFrame) -> str:
    """Return the frame as a table, with floats to one decimal."""
    cells = frame.map(lambda value: f"{value:.1f}" if isinstance(value, float) else str(value))
    lines = [list(frame.columns), ["---"] * frame.shape[1], *cells.to_numpy().tolist()]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)
