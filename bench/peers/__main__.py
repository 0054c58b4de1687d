"""``python -m peers ADAPTER FOLDER`` fits the problem saved in FOLDER and leaves the fit there."""

import importlib
import importlib.metadata
import json
import sys
from pathlib import Path

from . import Problem, Stopwatch

adapter = importlib.import_module(f"peers.{sys.argv[1]}")
folder = Path(sys.argv[2])
stopwatch = Stopwatch()
adapter.fit(Problem.load(folder), stopwatch).save(folder)
record = {"seconds": stopwatch.seconds, "version": importlib.metadata.version(adapter.DISTRIBUTION)}
(folder / "run.json").write_text(json.dumps(record))
