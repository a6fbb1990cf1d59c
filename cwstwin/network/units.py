"""From a model's units to SI, with EPANET's own constants so that volumes and flows agree with its solver."""

from dataclasses import dataclass

M_PER_FT = 0.3048
M3_PER_FT3 = 0.028317
KPA_PER_M_WATER = 6.895 * 0.4333 / M_PER_FT
STAGNANT_M3S = 0.005 / 448.831 * M3_PER_FT3

# By EPANET's code: CFS, GPM, MGD, IMGD, AFD, then the metric LPS, LPM, MLD, CMH, CMD, CMS.
_FLOW_PER_CFS = (1.0, 448.831, 0.64632, 0.5382, 1.9837, 28.317, 1699.0, 2.4466, 101.94, 2446.6, 0.028317)
_FIRST_METRIC = 5


@dataclass(frozen=True)
class Units:
    """Multiply a model's value by these."""

    flow_m3s: float
    length_m: float
    diameter_m: float
    volume_m3: float

    @classmethod
    def of(cls, flow_code: int) -> "Units":
        flow = M3_PER_FT3 / _FLOW_PER_CFS[flow_code]
        if flow_code >= _FIRST_METRIC:
            return cls(flow, 1.0, 0.001, 1.0)
        return cls(flow, M_PER_FT, M_PER_FT / 12, M3_PER_FT3)
