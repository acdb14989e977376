"""Limits on the sizes that a study may ask for, and a warning about likely percentages."""

from typing import Annotated

from pydantic import Field

from ..errors import InputError
from .study_file import StudyFile

MAX_GENES = 20_000_000
"""The most genes in a whole population. As Python lists, they take up to a gigabyte."""
MAX_TRIALS = 1_000_000_000
MAX_KEPT_TRIALS = 10_000_000

# A default population is never rejected, however large the instance.
_ALWAYS_FITS = 100
# Breeding takes about 5 ms an individual, and is never cut short.
_BRED_A_SECOND, _BRED_IN_ANY_TIME = 200, 1000

Population = Annotated[int, Field(le=100_000)]
CostlyPopulation = Annotated[int, Field(le=10_000)]
"""The population size of a method that takes milliseconds to breed one individual."""


def require_time_to_breed(key: str, population: int, seconds: float | None) -> None:
    """Refuses a costly population whose first generation would outlast the time limit."""
    if seconds and population > (most := max(_BRED_A_SECOND * seconds, _BRED_IN_ANY_TIME)):
        raise InputError(
            f"{key} = {population}: under a time limit of {seconds:g} s, the limit is {int(most):,}"
        )


def limit_genes(study: StudyFile, key: str, population: int, genes: float, noun: str) -> None:
    """Rejects a population that is too large for an instance with `genes` items called `noun`."""
    most = max(int(MAX_GENES / max(genes, 1)), _ALWAYS_FITS)
    if population > most:
        place = study.place(key.partition(".")[0])
        study.report(
            [f"{place}: {key} = {population}: with {genes:,.0f} {noun}, the limit is {most:,}"]
        )


def warn_of_percentage(study: StudyFile, key: str, value: float) -> None:
    """Warns of a ratio that is allowed, but so large that a percentage was probably meant."""
    study.warnings.append(
        f"{study.place(key)}: {key} = {value:g} means {100 * value:g}%; "
        f"for {value:g}%, write {value / 100:g}"
    )
