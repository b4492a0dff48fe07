"""Two stations where a format can hold them, so that a row could go to the wrong one."""

import pandas as pd

from tests.formats.damage import Sample
from tests.formats.solutions import writers as w

ONE = w.delays(start="2023-12-31 21:00")
OTHER = w.delays("PENC", ztd_m=(2.4012, 2.4123, 2.4234)).assign(lat_deg=47.8)
TWO = pd.concat([ONE, OTHER])
SIGHTS = pd.concat([w.sights(3), w.sights(3).assign(satellite="G12", azimuth_deg=10.0)])
PLACED, PRIDE = ("zenith", "coordinates"), "STATION$|cor$|RES TIME"
BEFORE, AFTER = (4e6, 1e6, 4.85e6), (4e6 + 1, 1e6, 4.85e6)

SAMPLES = {
    "TRP": Sample(w.trp(TWO, -17), heads="A PRIORI", vital="STATION NAME"),
    "CRD": Sample(w.crd(TWO), heads="EPOCH", vital="STATION NAME"),
    "FRS": Sample(
        w.frs(pd.concat([w.pairs(), w.pairs().assign(station_b="ZIMM")])),
        heads="BUTE",
        vital="Difference level",
    ),
    "SINEX_TRO": Sample(
        w.sinex_tro(TWO, w.sights(3)),
        tables=(*PLACED, "paths"),
        heads=r"\*STATION",
        vital=r"%=TRO|\*SITE",
    ),
    "SINEX": Sample(
        w.sinex([("19:001:00000", BEFORE, (0.01, 0, 0)), ("21:001:00000", AFTER, (0.02, 0, 0))]),
        vital="%=SNX",
    ),
    "COST-716": Sample(w.cost716(TWO), tables=PLACED, heads=r"XXXX|-DEC-"),
    "metutil": Sample(w.metutil(ONE) + w.metutil(OTHER), vital="Estimated"),
    "DPH": Sample(w.dph(SIGHTS), settings={"reading.date": "2024-01-01"}, vital="Clock"),
    "PRIDE ztd": Sample(w.pride_ztd(ONE) + w.pride_ztd(OTHER), vital=PRIDE),
    "PRIDE htg": Sample(w.pride_htg(ONE, "1h"), vital=PRIDE),
    "PRIDE res": Sample(w.pride_res(SIGHTS), heads="^TIM", vital=PRIDE),
    "tdp": Sample(w.tdp(TWO), tables=PLACED),
    "RTKLIB": Sample(w.stat(ONE), "bute.stat", tables=PLACED),
    "SuomiNet": Sample(w.plt(ONE), "BUTEhr_2023.plt"),
}
