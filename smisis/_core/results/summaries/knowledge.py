"""What the summary and the methods paragraph say of `penalty_factor` and `term_groups`."""

from typing import Any

from smisis import _constants as constants
from smisis._core.design.group_plan import GroupPlan
from smisis._core.results.record.record import Record
from smisis._support.phrases import counted, listed

_SIDES = {"favoured": "favoured", "disfavoured": "held back", "kept": "kept", "left_out": "left out"}


def overview_lines(settings: dict[str, Any]) -> list[tuple[str, str]]:
    lines = []
    if groups := settings.get("term_groups"):
        lines.append(("Term Groups", f"{groups['groups']:,}"))
    if weights := settings.get("penalty_factor"):
        lines.append(("Penalty Factors", f"{sum(weights.get(side, 0) for side in _SIDES):,}"))
    return lines


def notes(record: Record) -> list[str]:
    """With the members of the groups, since a column's name does not tell its group."""
    groups = [plan for plan in record.recipe.terms if isinstance(plan, GroupPlan) and not record.averaging]
    members = " ".join(f"{plan.name} is {listed(plan.members)}." for plan in groups)
    return list(
        filter(
            None, [" ".join(sentences(record.facts.settings)), members and f"Groups in the model: {members}"]
        )
    )


def on_the_rounds(settings: dict[str, Any]) -> str:
    weights = settings.get("penalty_factor", {})
    return (
        " Each term was weighed there by its price in the criterion, and BIC asked no more than that price "
        "of a group or a favoured term."
    ) * bool(settings.get("term_groups") or "favoured" in weights or "disfavoured" in weights)


def sentences(settings: dict[str, Any]) -> list[str]:
    """Of a fit; or of a screen, whose `settings` have only these two options."""
    found = []
    if groups := settings.get("term_groups"):
        found.append(
            f"Prior knowledge put {counted(groups['members'], 'column')} into "
            f"{counted(groups['groups'], 'group')}, each of which was one term."
        )
        if groups["components"]:
            found.append(
                f"A group of more than {groups['most_columns']} linearly independent columns entered by "
                f"{counted(groups['components'], 'principal component')}."
            )
    if weights := settings.get("penalty_factor"):
        sides = [
            f"{words} {counted(weights[side], 'term')}" for side, words in _SIDES.items() if side in weights
        ]
        found.append(f"Penalty factors {' and '.join(filter(None, [', '.join(sides[:-1]), sides[-1]]))}.")
        if "tune" in settings and ("favoured" in weights or "disfavoured" in weights):
            least, most = weights["least"], weights["most"]
            size = f"of {least:g}" if least == most else f"from {least:g} to {most:g}"
            last = (
                "prior variance in the ridge fits"
                if settings["tune"] == "predict"
                else "lambda in the last fit"
            )
            found.append(
                f"A factor {size} set such a term's prior odds in the screen, its price in the criterion and "
                f"its {last}; {1 - constants.FAVOURED_SHARE:.0%} of the prior was shared out as if no term "
                "were favoured."
            )
    return found
