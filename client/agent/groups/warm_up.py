"""Compiling a group's kernels before any traffic depends on them."""

import numpy as np

from client.agent.groups.silence import SilenceTest
from client.agent.session.placement import LiveColumns, place
from fedmon.protocol.policies.compact.group import GroupEncoder


def warm_up_groups() -> None:
    """Compile what a group needs, beyond the kernels that it shares with single streams."""
    zero, table = np.zeros(1, np.int64), np.zeros((1, 1))
    place(LiveColumns(zero, zero, table[0]), zero, zero, 0, 0, is_step=True, resent=False)
    silence, encoder = SilenceTest(), GroupEncoder()
    silence.join(encoder.join(), 0.0, is_counter=False)
    silence.scan(table, table)
    encoder.encode(zero, table, table)
