"""The summaries of the analysis. Read one with `Kind.model_validate(summary)`; the arrays are in `maps`.

| Result kind | Summary | Blob |
|---|---|---|
| "forecast" | `Forecast` | `maps.ForecastMap` |
| "what_if" | `Forecast`, or `RefusedWhatIf` | `maps.ForecastMap` |
| "sources" | `Sources` | `maps.SourceMap` |
| "advice" | `Advice` | |
| "sampling" | `Sampling` | |
| what `follow` returns | `NetworkState` | |
"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import AwareDatetime

from cwstwin.formatting import significant
from cwstwin.messages import Message, Worded
from cwstwin.monitoring.values import Value

STATE_FORMAT = 1
PERCENTILES = (5, 95)

Policy = Literal["no_action", "playbook", "live", "what_if"]
TierName = Literal["now", "hours", "watch"]
Finding = Literal["one_source", "two_sources", "possible_false_alarm", "unexplained"]


class Range(Value):
    """The mean, and the 5th and 95th percentiles. In a very skewed case the mean lies outside them."""

    mean: float
    low: float
    high: float


def range_of(values: NDArray[np.floating]) -> Range:
    mean, low, high = (significant(float(v), 6) for v in (values.mean(), *np.percentile(values, PERCENTILES)))
    return Range(mean=mean, low=low, high=high)


class PolicyForecast(Value):
    """What one policy leads to, from the injection until the forecast's end."""

    policy: Policy
    hydrants: tuple[str, ...]
    valves: tuple[str, ...]
    open_at: AwareDatetime | None
    close_at: AwareDatetime | None
    consumed_kg: Range
    flushed_kg: Range
    exposed_people: Range  # whose water reaches the limit
    return_min: Range  # from the alarm until every node stays under the limit; a lower bound where censored
    censored_share: float  # the chance that some node is still over the limit at the end
    kept_kg: Range  # from consumers, against no action
    harm_chance: float  # that consumers get more than with no action
    low_pressure_nodes: int  # consumers that this policy takes under the required pressure


class NoticeEffect(Value):
    """A do-not-drink notice on top of the action. What people who comply would have drunk counts as kept from them."""

    at: AwareDatetime
    issued: bool  # if not, this is what one for the tiers "now" and "hours" would do
    compliance: float  # the share of the people told who stop drinking
    hearing_min: float  # until all of them have heard
    nodes: int
    people: float
    unwarned_people: float  # in those two tiers, and under no notice that is in force
    consumed_kg: Range
    kept_kg: Range  # beyond what the action keeps
    dosed_people: Range  # who drink the contaminant's harmful dose
    dosed_people_without: Range  # with the action alone


class Tier(Value):
    """The contaminant may reach it within 2 hours ("now"), within 8 ("hours"), or later or with a small chance."""

    name: TierName
    nodes: int
    people: float


class AreaPart(Value):
    """What the area holds of one fixed part of the network. A time is None if it lies past the forecast's end."""

    id: str
    nodes: int
    people: float
    clear_at: AwareDatetime | None  # with a chance of 90%, all of it stays under the limit from then on
    likely_clear_at: AwareDatetime | None  # with an even chance
    sample_nodes: tuple[str, ...]  # the last to clear


class CustomerArrival(Value):
    """A critical customer. The times hold if the contaminant reaches it at all."""

    id: str
    name: str
    node: str
    tier: TierName
    chance: float
    earliest_at: AwareDatetime  # the 5th percentile
    likely_at: AwareDatetime


class Forecast(Value, Worded):
    basis: Literal["playbook", "live"]  # from the cluster's planned events, or from the sources that fit the readings
    start: AwareDatetime
    end: AwareDatetime
    events: int
    no_action: PolicyForecast
    action: PolicyForecast  # the recommended one, or a what-if's own
    playbook: PolicyForecast | None = None  # only beside live advice
    notice_nodes: int
    notice_people: float
    notice: NoticeEffect | None = None
    tiers: tuple[Tier, ...] = ()
    parts: tuple[AreaPart, ...] = ()
    customers: tuple[CustomerArrival, ...] = ()  # those that it may reach, the most urgent first
    notes: tuple[Message, ...] = ()


class RefusedWhatIf(Value, Worded):
    """In place of the forecast for a what-if that cannot be run. It has no blob."""

    refused: Message


class LikelySource(Value):
    node: str
    probability: float


class InjectionEstimate(Value):
    """One source, wherever it is."""

    sensors: tuple[str, ...]  # the sensors and sampled nodes whose detections it explains
    earliest_start: AwareDatetime  # the 5th percentile
    latest_start: AwareDatetime  # the 95th
    mass_kg: Range
    running_chance: float  # that it had not ended at the last reading


class Sources(Value, Worded):
    """With two sources, a probability is the chance of being either, so they add up to nearly two."""

    finding: Finding
    message: Message
    sources: tuple[LikelySource, ...]  # the whole credible set, and up to 20 in any case; none if nothing fits
    credible_nodes: int  # how many nodes it takes to hold 90% of the probability
    injections: tuple[InjectionEstimate, ...]
    readings_until: AwareDatetime
    notes: tuple[Message, ...] = ()


class Advice(Value, Worded):
    """`basis` is "playbook" when the readings point to no source, and the gains are then unknown."""

    basis: Literal["playbook", "live"]
    finding: Finding
    hydrants: tuple[str, ...]  # those marked open come first, then the most useful
    valves: tuple[str, ...]  # to shut at `open_at` and open again at `close_at`
    open_at: AwareDatetime
    close_at: AwareDatetime
    reason: Message
    sources: tuple[LikelySource, ...]
    same_as_playbook: bool
    kept_kg: Range | None = None  # from consumers, against no action
    kept_share: float | None = None  # of what they would get with no action
    playbook_kept_kg: float | None = None
    harm_chance: float | None = None
    noise_share: float | None = None  # a smaller `kept_share` could not be told from none
    exposed_people: Range | None = None
    exposed_people_no_action: Range | None = None
    provisional: bool = False  # the search goes on, and its best answer will follow
    sample_ids: tuple[str, ...] = ()  # the samples that it rests on
    warnings: tuple[Message, ...] = ()


class SamplePoint(Value):
    node: str
    positive_chance: float
    information_bits: float  # about the source's node, beyond what the points before it give


class Sampling(Value, Worded):
    at: AwareDatetime  # when the samples are assumed to be taken
    points: tuple[SamplePoint, ...]  # best first; none if no sample would help
    message: Message


class Gap(Value):
    """The newest measurement, beside the model left to run uncorrected for the last day."""

    parameter: Literal["tank_level", "pump_state", "total_demand"]
    id: str | None
    unit: str  # "m", "" (1 is on) or "L/s"
    time: AwareDatetime
    measured: float
    modelled: float
    mean_gap: float  # the mean size of the difference over that day


class Anchor(Value):
    """The hydraulic state about a day ago, from which the next run starts."""

    network: str  # its digest
    model_start_s: float
    at_min: int
    tank_level_m: dict[str, float]
    link_open: dict[str, bool]
    link_setting: dict[str, float]
    held_open: tuple[str, ...] = ()


class NetworkState(Value):
    """The corrected model at `time`."""

    format: int = STATE_FORMAT
    time: AwareDatetime
    tank_level_m: dict[str, float]
    pump_on: dict[str, bool]
    total_demand_lps: float
    gaps: tuple[Gap, ...]  # none without telemetry
    anchor: Anchor
