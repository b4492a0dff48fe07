"""What is presumed of a satellite that no antenna file holds: its block, and its offset."""

from typing import NamedTuple


class Block(NamedTuple):
    """Satellites of one design, or a whole constellation where the number does not tell."""

    name: str
    """As in ANTEX, where the block is known."""
    offset_m: tuple[float, float, float]
    """Of the ionosphere-free phase centre, along the IGS body axes."""
    sigma_m: tuple[float, float, float]
    """A judgement that covers the block's satellites, and the releases of ANTEX."""


# From IGSMAIL-7356 (Steigenberger et al. 2016). Later releases have a z some 0.2 m smaller.
GALILEO_IOV = Block("GALILEO-1", (-0.17, 0.03, 0.95), (0.02, 0.02, 0.2))
GALILEO_FOC = Block("GALILEO-2", (0.12, -0.01, 1.10), (0.02, 0.02, 0.2))
GALILEO_ECCENTRIC = Block("GALILEO-2", (0.16, -0.01, 1.05), (0.02, 0.02, 0.2))
# Midway between the blocks of igs20.atx (GPS, BeiDou-3) and igs08.atx (GLONASS).
GPS = Block("GPS", (0.15, 0.0, 1.4), (0.25, 0.02, 0.6))
GLONASS = Block("GLONASS", (-0.3, 0.0, 2.3), (0.3, 0.02, 0.3))
BEIDOU_3 = Block("BEIDOU-3", (-0.08, 0.0, 1.3), (0.15, 0.1, 0.5))
# No published value is built in: the sigmas span any antenna on a body of this size.
BEIDOU_2 = Block("BEIDOU-2", (0.0, 0.0, 1.5), (0.6, 0.1, 1.0))


def presumed_block(satellite: str) -> Block:
    """By the satellite's number, as in `E11`. GPS and GLONASS pass theirs from block to block."""
    if satellite[0] == "E":
        if satellite in ("E11", "E12", "E19", "E20"):
            return GALILEO_IOV
        return GALILEO_ECCENTRIC if satellite in ("E14", "E18") else GALILEO_FOC
    if satellite[0] == "C":
        return BEIDOU_2 if satellite < "C19" else BEIDOU_3
    return GLONASS if satellite[0] == "R" else GPS
