"""Each group's rows as a problem of its own."""

from dataclasses import replace

from ..._data.block import Block
from ..._fit.problem import Problem
from ..._model.schema import TrainingData
from ..._model.structure import Structure
from ..._model.validation import validate, with_level_counts
from . import identifiability


def split(
    data: TrainingData, pooled: Problem, structure: Structure, n_threads: int | None
) -> tuple[list[Problem], list[str]]:
    """The groups' problems, if there are several, and the warnings that were issued about them."""
    schema, groups, notes = data.schema, [], []
    split = schema.split(data.inputs)
    for number, inputs in split if len(split) > 1 else ():
        assert schema.groups is not None
        found = validate(schema.table(inputs, n_threads), schema.validator(data.families), False)
        label, stats = schema.groups[number], with_level_counts(found)
        groups.append(replace(pooled, table=found.table, stats=stats, complete=found.complete))
        notes += identifiability.check_group(structure, data, label, stats)
        if schema.n_fixed > 1:
            moments = found.table.reduce(Block.term_moments)
            identifiability.check_terms(structure, data, label, moments)
    return groups, notes
