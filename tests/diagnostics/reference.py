"""The values that survreg_values.R wrote, and the data behind them."""

import json
from pathlib import Path

import pandas as pd

R = json.loads(Path(__file__).with_name("survreg_values.json").read_text())
DATA = pd.DataFrame(R["data"])
