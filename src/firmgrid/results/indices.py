"""The names of the indices, and those that follow from others."""

from firmgrid.stats.estimate import Estimate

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
    "neens": ("NEENS", "EENS over the energy demanded"),
    "lole_days": ("LOLE days", "days with loss of load in their tightest hour"),
    "loss_days": ("Loss days", "days with any loss of load, to hold against 0.1 a year"),
    "lolf": ("LOLF", "how often load is lost"),
    "lold": ("LOLD", "mean length of a loss"),
    "system_minutes": ("System minutes", "EENS as minutes of the peak load"),
    "mean_bus_lole": ("Bus LOLE", "mean of the buses' LOLE, weighted by peak load"),
    "mean_bus_lolf": ("Bus LOLF", "mean of the buses' LOLF, weighted by peak load"),
    "loss_free_years": ("No loss", "share of years with no loss of load"),
    "eic": ("EIC", "expected interruption cost"),
    "iear": ("IEAR", "EIC over EENS"),
    "p_health": ("P(health)", "no loss, and reserve for the largest available unit"),
    "p_margin": ("P(margin)", "no loss, but less reserve than that"),
    "lohe": ("LOHE", "expected time that is not healthy"),
    "operating_cost": ("Cost", "of production, in merit order"),
    "elcc": ("ELCC", "flat load that can be added at the same risk"),
    "elcc_share": ("ELCC share", "of the resources' capacity"),
    "efc": ("EFC", "firm capacity that lowers the risk as much"),
    "efc_share": ("EFC share", "of the resources' capacity"),
    "peak_load": ("Peak load", "that meets the target LOLE"),
    "teac": ("TEAC", "total expected available capacity"),
    "availability": ("Availability", "TEAC over installed capacity"),
}


def over_period(lolp: Estimate, elns: Estimate, hours: int) -> dict[str, Estimate]:
    """LOLP and eLNS, with what they come to over the study period."""
    return {
        "lolp": lolp,
        "elns": elns,
        "lole": lolp.scaled(hours, "h"),
        "eens": elns.scaled(hours, "MWh"),
    }
