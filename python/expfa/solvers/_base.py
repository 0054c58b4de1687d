"""What an estimator asks of a solver."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

from .._engine.ascent import ascend
from .._engine.compression import compress
from .._engine.objectives import Bound, Objective
from .._engine.parameters import Parameters
from .._engine.problem import Solution, Task
from .._engine.start import null_model, random_start, spectral_start

# A table is first fitted on an eighth of its rows if it has this many, or if it is large and even
# the eighth has enough non-zero entries for each coefficient.
_SAMPLING_STRIDE = 8
_LEAST_ROWS_TO_SAMPLE = 32_000
_LEAST_ENTRIES_TO_SAMPLE = 1_000_000
_LEAST_NONZEROS = 25
_SCREENING_TOL = 1e-4


def _sample(task: Task) -> Task | None:
    n, p = task.table.n_rows, task.table.n_columns
    # Rows that stand for others count once.
    nonzeros = task.stats.nonzeros.mean() * n / task.stats.count.max() / _SAMPLING_STRIDE
    rich = nonzeros >= _LEAST_NONZEROS * (task.n_fixed + task.rank) and not task.summarised
    if n < _LEAST_ROWS_TO_SAMPLE and not (rich and n * p >= _LEAST_ENTRIES_TO_SAMPLE):
        return None
    table = task.table.subsample(_SAMPLING_STRIDE)
    count, nonzeros = task.stats.count / _SAMPLING_STRIDE, task.stats.nonzeros / _SAMPLING_STRIDE
    stats = replace(task.stats, count=count, nonzeros=nonzeros)
    # Any closer would only fit the sample's own noise.
    rough = task.quiet(tol=0.5 / table.n_rows, max_iter=30)
    return replace(rough, table=table, stats=stats, constant=0.0)


@dataclass(frozen=True)
class Solver(ABC):
    @abstractmethod
    def _solve(self, task: Task, start: Parameters) -> Solution: ...

    def _prepare(self, task: Task) -> Task:
        """Refuses a task that it cannot do, before any work; may shrink one that it can."""
        return compress(task)

    def _scheme(self, task: Task) -> Objective:
        """For fits of samples of the rows."""
        return Bound()

    def _first_start(self, task: Task, null: Parameters) -> Parameters:
        sample = _sample(task)
        if sample is None:
            return spectral_start(task, null)
        rough = ascend(sample, self._scheme(task), self._first_start(sample, null))
        return rough.beyond if rough.converged and rough.beyond else rough.parameters

    def _run(self, task: Task, n_init: int | None) -> tuple[Task, Solution]:
        """The best of ``n_init`` starts; by default more for tables where they cost little."""
        entries = task.table.n_rows * task.table.n_columns
        task = self._prepare(task)
        null = null_model(task)
        task = replace(task, null_shapes=null.shapes)
        if task.rank == 0:
            # Newton's method converges fast here, so full accuracy is nearly free.
            return task, ascend(replace(task, tol=task.tol * 1e-5), Bound(), null)
        starts = [self._first_start(task, null)]
        starts += [
            random_start(task, null) for _ in range(1, n_init or self._default_starts(entries))
        ]
        return task, self._solve(task, self._best_start(task, starts))

    def _best_start(self, task: Task, starts: list[Parameters]) -> Parameters:
        if len(starts) == 1:
            return starts[0]
        rough = task.quiet(tol=_SCREENING_TOL, max_iter=min(task.max_iter, 100))
        best, *others = (ascend(rough, self._scheme(task), start) for start in starts)
        for other in others:
            # A later start must win clearly, so that rounding never picks among equals.
            if other.path[-1] > best.path[-1] + rough.tol * task.n_entries:
                best = other
        return best.parameters

    def _default_starts(self, entries: int) -> int:
        return 6 if entries <= 1000 else 3 if entries <= 4000 else 1
