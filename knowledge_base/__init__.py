"""The records that the meta-model learns from, and the making of them."""

from typing import TYPE_CHECKING

from fedmon.core.lazy import exports

if TYPE_CHECKING:
    from knowledge_base.build import build_records
    from knowledge_base.datasets import real_sets, synthetic_sets
    from knowledge_base.store import add_run, gather_records

__all__ = ["add_run", "build_records", "gather_records", "real_sets", "synthetic_sets"]

__getattr__ = exports(
    __name__,
    {
        "add_run": "knowledge_base.store",
        "build_records": "knowledge_base.build",
        "gather_records": "knowledge_base.store",
        "real_sets": "knowledge_base.datasets",
        "synthetic_sets": "knowledge_base.datasets",
    },
)
