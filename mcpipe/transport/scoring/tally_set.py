"""All the tallies, laid out for the kernel, and how its buffers become scores."""

import math
from collections.abc import Mapping

import numpy as np

from mcpipe.generators.base import Stream
from mcpipe.statistics.tally import Hits, Scores
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.scores import MOST_PULSES
from mcpipe.transport.scoring.tally import TransportTally

BLOCK = 8192
_SPARE_HITS = 2**17


class TallySet:
    def __init__(self, tallies: Mapping[str, TransportTally], cells: int) -> None:
        self._tallies = tallies
        self._table = table = np.zeros(len(tallies), r.TALLY)
        self._edges: list[float] = []
        self._axes: list[np.ndarray] = []
        slots = hits = 0
        for row, (tally, record) in enumerate(zip(tallies.values(), table, strict=True)):
            self._describe(tally, record)
            record["origins"] = row
            if tally.binned:
                self._add_axes(tally, record)
                record["bins"], record["slots"], record["begin"] = tally.declared.size, slots, hits
                slots, hits = slots + tally.declared.size, hits + tally.declared.size + _SPARE_HITS
            elif tally.pulses:
                record["pulses"], record["begin"] = True, hits
                hits += BLOCK + MOST_PULSES
            record["end"] = hits
        self.scalars = np.zeros((len(tallies), BLOCK))
        buffers = np.zeros(slots, np.int32), np.zeros(hits, np.int64), np.zeros(hits)
        bins = r.BinBuffers(np.array(self._axes, r.AXIS), np.array(self._edges, float), *buffers)
        origins = np.array([m.origins for m in tallies.values()], bool).reshape(-1, cells + 1)
        self.scoring = r.Scoring(table, *self._sorted_by_filter(cells), origins, bins)

    def _keep(self, values: np.ndarray) -> tuple[int, int]:
        """Append values to the kernel's `edges`, and return their first and last index."""
        self._edges += values.tolist()
        return len(self._edges) - len(values), len(self._edges) - 1

    def _describe(self, tally: TransportTally, record: r.Record) -> None:
        spec = tally.spec
        states = 0b01 if spec.uncollided else 0b11  # a bit for before a collision, and for after
        counted = sum(states << 2 * kind for kind in set(tally.kinds))
        record["skips"], record["by_factor"] = ~counted, tally.by_factor
        record["point"], record["radius"] = spec.at or 0, spec.radius
        if tally.radii:
            record["inner_radius"], record["radius"] = tally.radii
        record["column"], record["last_energy"] = tally.column, math.nan
        record["weighted"] = tally.column >= 0 or bool(tally.responses)
        for kind, table in tally.responses.items():
            first_energy, last_energy = self._keep(table.energies)
            first_value, _ = self._keep(table.values)
            record["by_group"] = table.by_group
            record["response"][int(kind == r.NEUTRON)] = first_energy, last_energy, first_value

    def _add_axes(self, tally: TransportTally, record: r.Record) -> None:
        record["first_axis"] = record["first_moving"] = len(self._axes)
        for i, binning in enumerate(tally.binnings):
            axis = np.zeros((), r.AXIS)
            axis["kind"], axis["stride"] = binning.kind, math.prod(tally.declared.shape[i + 1 :])
            axis["first"], axis["last"] = self._keep(tally.edges_for_kernel(binning))
            axis["vector"], axis["curved"] = binning.vector, binning.curved
            self._axes.append(axis)
            # These axes come first, and a track stays in one of their bins.
            if binning.kind in (r.IN_ENERGY, r.IN_GROUP, r.IN_ANGLE):
                record["first_moving"] += 1
        record["last_axis"] = len(self._axes)

    def _sorted_by_filter(self, cells: int) -> tuple[np.ndarray, np.ndarray]:
        width = max(cells + 1, r.NO_FACE + 1) + 1
        keys = [tally.event * width + tally.places for tally in self._tallies.values()]
        rows = np.repeat(np.arange(len(keys)), list(map(len, keys)))
        flat = np.concatenate([np.zeros(0, int), *keys])
        order = np.argsort(flat, kind="stable")
        starts = np.searchsorted(flat[order], np.arange(r.EVENTS * width))
        return starts.reshape(-1, width).astype(np.uint32), rows[order].astype(np.uint32)

    def clear(self) -> None:
        table = self._table
        table["count"] = table["fresh"] = table["begin"]
        table["total"] = 0

    def collect(self, histories: int, stream: Stream, scale: float) -> dict[str, Scores]:
        """The block's scores.

        `scale` turns a mean per history into one per source particle or decay.
        """
        scores: dict[str, Scores] = {}
        table, bins = self._table, self.scoring.bins
        for row, (name, tally) in enumerate(self._tallies.items()):
            own = slice(table["begin"][row], table["count"][row])
            hits, totals = (
                Hits(bins.hit_bins[own], bins.hit_scores[own]),
                self.scalars[row, :histories],
            )
            if tally.binned:
                factor = tally.factor[hits.bins] if np.ndim(tally.factor) else tally.factor
                scores[name] = Hits(hits.bins, hits.scores * (factor * scale))
            elif tally.pulses:
                scores[name] = tally.pulses.score(totals, hits, stream, tally.factor * scale)
            else:
                scores[name] = totals * (tally.factor * scale)
        return scores
