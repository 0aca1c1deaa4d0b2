"""A run's progress, copied after each eval to a mapped file, where it outlives a killed worker.

The file holds a header, two slots for the best point, and the trace. The header is written last and
says which slot counts, so the copy is whole at whatever moment the worker dies.
"""

import mmap
import struct
from pathlib import Path

from nsobench.solvers._oracle import Record

_HEADER = struct.Struct("q4qqqd")  # evals, calls by order, reports, length of the trace, f0
_STEP = struct.Struct("qdd")


class Mirror:
    """The worker's side. It is the `watch` of a run."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("ab+")
        self._map = self._grown(mmap.PAGESIZE)
        self._steps = 0

    def _grown(self, size: int) -> mmap.mmap:
        # Real zeros, so that a full disk is an OSError now and not a bus error later.
        self._file.write(bytes(size - self._file.tell()))
        self._file.flush()
        return mmap.mmap(self._file.fileno(), size)

    def clear(self) -> None:
        self._steps = 0
        self(Record())

    def __call__(self, record: Record) -> None:
        steps = len(record.trace)
        if steps != self._steps:
            self._steps, width = steps, len(record.x_best)
            end = _HEADER.size + 2 * width + steps * _STEP.size
            if end > len(self._map):
                self._map.close()
                self._map = self._grown(2 * end)
            slot = _HEADER.size + steps % 2 * width
            self._map[slot : slot + width] = record.x_best
            _STEP.pack_into(self._map, end - _STEP.size, *record.trace[-1])
        # pack_into would zero the header before filling it.
        header = _HEADER.pack(record.evals, *record.calls, record.reports, steps, record.f0)
        self._map[: _HEADER.size] = header


def recover(path: Path, n: int) -> Record:
    """What the run had reached."""
    data, width = path.read_bytes(), 8 * n
    evals, *calls, reports, steps, f0 = _HEADER.unpack_from(data)
    record = Record(evals=evals, calls=calls, f0=f0, reports=reports)
    if steps:
        slot, first = _HEADER.size + steps % 2 * width, _HEADER.size + 2 * width
        record.x_best = data[slot : slot + width]
        record.trace = list(_STEP.iter_unpack(data[first : first + steps * _STEP.size]))
        record.f_best = record.trace[-1][2]
    return record
