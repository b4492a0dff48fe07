"""The `[retrieval]` section."""

from typing import Literal

from gnssmet.core.settings import Section


class RetrievalSettings(Section):
    """From delays to water."""

    wet_delay: Literal["total", "share"] = "total"
    """`total` is ZTD − ZHD. `share` is equation 7 of Luo et al. (2008), for reproduction only."""
    geoid: bool = True
    """Give the atmosphere's models heights above sea level. The paper used ellipsoidal ones."""
    multipath: bool = True
    """Subtract the residuals that repeat on other days."""
    sparse_slants: bool = True
    """Model the slants of an hourly or coarser solution only every 15 min, as long as
    `estimation.interval_s` has its default. Turn it off for `linear` maps, which use them."""
