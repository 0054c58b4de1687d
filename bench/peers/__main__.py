"""``python -m peers ADAPTER FOLDER`` fits the problem saved in FOLDER and leaves the fit there."""

import importlib
import sys
from pathlib import Path

from . import Problem

adapter, folder = importlib.import_module(f"peers.{sys.argv[1]}"), Path(sys.argv[2])
adapter.fit(Problem.load(folder)).save(folder)
