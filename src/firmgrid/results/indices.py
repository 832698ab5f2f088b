"""The names of the indices, and those that follow from others."""

from firmgrid.results.estimate import Estimate

QUALITY = {
    "utilized": "Qg111",
    "bottled": "Qg110",
    "shortfall": "Qg101",
    "deficit": "Qg100",
    "surplus": "Qg011",
    "redundant": "Qg010",
    "spared": "Qg001",
    "saved": "Qg000",
}
"""The digits say whether the capacity is needed, exists and can reach the load."""

LABELS = {
    "lolp": ("LOLP", "probability of loss of load"),
    "elns": ("eLNS", "expected load not served"),
    "lole": ("LOLE", "expected time with loss of load"),
    "eens": ("EENS", "expected energy not served"),
}


def over_period(lolp: Estimate, elns: Estimate, hours: int) -> dict[str, Estimate]:
    """LOLP and eLNS, with what they come to over the study period."""
    return {
        "lolp": lolp,
        "elns": elns,
        "lole": lolp.scaled(hours, "h"),
        "eens": elns.scaled(hours, "MWh"),
    }
