from smisis._core.results.record.record import Record
from smisis._core.results.summaries.presentation import presentation_of


def leading_terms(record: Record, count: int = 15) -> list[str]:  # TEMPORARY
    return presentation_of(record).leading_terms(count)
