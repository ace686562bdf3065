"""From a gather or a line to a file's trace records."""

import os
from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path

import numpy as np

from opdemult.core import checks
from opdemult.core.errors import warn
from opdemult.core.gather import Gather
from opdemult.core.traces import Traces
from opdemult.io import coordinates, delays, file_header, headers
from opdemult.io.coordinates import EXACT_OFFSET
from opdemult.io.decoding import intact, states_interval, timed
from opdemult.io.fields import HEADER_SIZE, SCALED, byte_swap
from opdemult.io.headers import RAW, SAMPLING, TraceHeaders
from opdemult.io.layout import Layout
from opdemult.io.pieces import PathLike
from opdemult.io.samples import CODES, DOUBLE, FLOATS, FORMATS, IEEE, NATIVE, encode_samples

SUFFIXES = {".su": "su", ".sgy": "segy", ".segy": "segy", ".seg": "segy"}
ORDERS = {"little": "<", "big": ">"}
SU_ORDER = "OPDEMULT_SU_BYTE_ORDER"  # the environment variable that says what the installed Seismic Unix reads
COMMAND_ORDER: ContextVar[str | None] = ContextVar("byte_order", default=None)  # --byte-order, for all of its outputs
PIPE = "-"
LARGEST_DRIFT = 0.1  # in samples, by which a rounded interval may mistime the end of a trace
SU_FLOATS = slice(180, 204)  # of a trace header
TRACE_INDEX = "trace_index"  # a line's record of where each of its traces was in the file; -1 for padding
STATED_OFFSET = "stated_offset"  # and of its offset header, where the coordinates contradict that


def output_layout(
    path: PathLike,
    origin: Layout | None,
    *,
    format: str | None = None,
    byte_order: str | None = None,
    sample_format: str | None = None,
) -> Layout:
    """Return how to store traces under a name: as their origin did, where the name and the options allow."""
    checks.choice("format", format, ("segy", "su", None))
    checks.choice("byte_order", byte_order, (*ORDERS, None))
    checks.choice("sample_format", sample_format, (*(FORMATS[code].name for code in FLOATS), None))
    format = "su" if path == PIPE else format or SUFFIXES.get(Path(path).suffix.lower())
    if format is None and origin is None:
        raise ValueError("its name does not tell the format; end it in .sgy or .su, or give format='segy' or 'su'")
    layout = origin or Layout(NATIVE, 0)
    segy = layout.is_segy if format is None else format == "segy"
    usual = layout.order if segy == layout.is_segy else ">" if segy else NATIVE
    lasting = None if segy else os.environ.get(SU_ORDER) or None
    checks.choice(SU_ORDER, lasting, (*ORDERS, None))
    order = ORDERS.get(byte_order or COMMAND_ORDER.get() or lasting or "", usual)
    if not segy:
        if sample_format not in (None, "float32"):
            raise ValueError(f"SU holds only float32 samples, not {sample_format}; write SEG-Y instead")
        if layout.is_segy and layout.length_unit == "ft":
            message = (
                "lengths stay in feet, which SU cannot mark; read the result with length_unit='ft' (--length-unit)"
            )
            warn(message)
        moved = tuple(field for field in layout.moved if field[1] <= HEADER_SIZE)
        plain = {"file_header": b"", "trailer": b"", "header_size": HEADER_SIZE, "stale_length": None}
        return replace(layout, order=order, code=IEEE, time_scalar=False, moved=moved, **plain)  # type: ignore[arg-type]
    if not layout.is_segy:
        header, layout = file_header.new_file_header(layout.length_unit, order), replace(layout, stacked=False)
    else:
        header = layout.file_header if order == layout.order else file_header.swapped(layout.file_header)
    code = CODES.get(sample_format or "", layout.code if layout.code in FLOATS else IEEE)
    # A file says which revision its features need. Those that it came with are left as they were labelled.
    new_order, new_code = not layout.is_segy or order != layout.order, not layout.is_segy or code != layout.code
    needed = 2 if (new_order and order == "<") or (new_code and code == DOUBLE) else int(new_code and code == IEEE)
    header = file_header.labelled(header, order, needed)
    return replace(layout, order=order, code=code, file_header=header, time_scalar=layout.time_scalar or needed > 0)


def sampled_like(traces: Traces, layout: Layout) -> Layout:
    """Return a layout with the time axis of some traces."""
    n_samples = (
        traces.origin.n_samples if isinstance(traces, Gather) and delays.has_own_windows(traces) else traces.n_samples
    )
    if (layout.n_samples, layout.dt) == (n_samples, traces.dt):
        return layout
    relabelled = layout.is_segy and (
        file_header.needs_long_interval(traces.dt) or n_samples > file_header.LONGEST_TRACE
    )
    return replace(layout, n_samples=n_samples, dt=traces.dt, time_scalar=layout.time_scalar or relabelled)


def origin_of(traces: Traces) -> Layout | None:
    """Return the layout of the file that some traces came from."""
    return traces.origin if isinstance(traces.origin, Layout) else None


def encode_gather(gather: Gather, layout: Layout) -> np.ndarray:
    """Return a gather's records, one a row of bytes, for a layout with the gather's time axis."""
    records = np.empty((gather.n_traces, layout.trace_size), np.uint8)
    records[:, : layout.header_size] = encode_headers(gather, layout)
    encode_samples(
        delays.own_windows(gather) if delays.has_own_windows(gather) else gather.data,
        records,
        layout.code,
        layout.order,
    )
    return records


def encode_headers(gather: Gather, layout: Layout) -> np.ndarray:
    """Return a gather's header bytes: those that it was read with, and whatever has changed since."""
    origin = origin_of(gather)
    raw = gather.headers.get(RAW) if origin else None
    if origin is None or raw is None or raw.itemsize != origin.header_size:
        origin, raw = replace(layout, n_samples=0, dt=None), _blank_headers(gather.n_traces, layout)
    alike = len({(each.is_segy, each.order, each.header_size, each.time_scalar) for each in (layout, origin)}) == 1
    block = np.ascontiguousarray(raw).view(np.uint8).reshape(gather.n_traces, -1)[:, : layout.header_size]
    if alike and isinstance(gather.headers, TraceHeaders) and gather.headers.tell_all(gather):
        return block

    before = raw.view(origin.fields)
    changes = _changed_headers(gather.headers, before, origin)
    if "nhs" in changes and not layout.is_segy:  # SU's plots would take a new stack's position for d1 and f1.
        changes = {name: values for name, values in changes.items() if name not in ("cdpx", "cdpy")}
    if gather.offset is not None:
        stated = coordinates.offsets(before, origin)
        if stated is None or not np.array_equal(stated, gather.offset):
            changes["offset"] = gather.offset

    foreign = _su_floats(before, origin) if layout.is_segy and not origin.is_segy else None
    if layout.order != origin.order:
        block = block[:, byte_swap(layout.header_size, su=not (layout.is_segy or origin.is_segy))]
    block = np.array(block, order="C")
    fields = block.view(layout.fields)[:, 0]
    if foreign is not None and foreign.any():
        warn("SEG-Y has no place for SU's d1, f1, d2, f2, ungpow and unscale, which are left out")
        block[:, SU_FLOATS][np.repeat(foreign, 4, axis=1)] = 0
    if layout.time_scalar and not origin.time_scalar:
        fields["sctrh"][headers.IS_STANDARD[fields["sctrh"]]] = 0
    if not alike:
        # The time scalar, extensions and the user's own fields do not survive a conversion as mere bytes.
        fragile = (*SCALED["sctrh"], *(field[0] for field in layout.moved))
        extended = (
            name[:-1]
            for name in origin.fields.names or ()
            if name.endswith("+") and name[:-1] not in ("name", *SAMPLING)
        )
        meant = {name: headers.decode(before, name, origin) for name in (*fragile, *extended)}
        changes = _changed_headers(meant, fields, layout) | changes
    changes |= _sampling_changes(gather, fields, origin, layout)
    if changes:
        headers.store(fields, changes, layout)
    if (
        "delrt" in changes
        and np.abs(headers.decode(fields, "delrt", layout) - changes["delrt"]).max() > 0.01 * gather.dt
    ):
        hint = "round it" if layout.is_segy else "SU holds whole milliseconds, so write SEG-Y"
        raise ValueError(f"t0={changes['delrt'][0]:g} s does not fit the delay header; {hint}")
    had_fractions = coordinates.exact_offsets(before, origin) is not None
    if (offset := changes.get("offset", gather.offset if had_fractions else None)) is not None:
        fields[EXACT_OFFSET] *= not had_fractions
        _keep_fractions(offset, fields, layout)
    return block


def _su_floats(fields: np.ndarray, layout: Layout) -> np.ndarray:
    """Mark which of SU's own floats are set. A file made from SEG-Y has that format's integers there instead."""
    words = np.ascontiguousarray(fields).view(np.uint8).reshape(len(fields), -1)[:, SU_FLOATS].copy()
    exponent = words.view(layout.order + "u4") >> 23 & 0xFF
    floats = (exponent > 127 - 20) & (exponent < 127 + 30)  # from a millionth to a thousand million
    given = {name: headers.decode(fields, name, layout) for name in SCALED["scalco"]}
    floats[:, :2] &= ~coordinates.hold_centres(given)[:, None]
    for _, byte, kind in layout.moved:  # The user has said what these hold.
        floats[:, max(0, (byte - 181) // 4) : max(0, (byte + int(kind[1]) - 178) // 4)] = False
    return floats


def _keep_fractions(offset: np.ndarray, fields: np.ndarray, layout: Layout) -> None:
    """Store offsets as floats too, where their rounding shows and no coordinates undo it."""
    if not (offset.any() and coordinates.rounding_shows(offset, fields, layout)):
        return
    stored = coordinates.offsets(fields, layout)
    error = np.abs(offset if stored is None else stored - offset).max()
    if error <= 0.005 * min(np.abs(offset).max(), 10 * layout.metres):
        return
    if fields[EXACT_OFFSET].any():
        raise ValueError(
            f"the offset header holds whole numbers, which moves offsets by up to {error:.2g} m; give the headers sx "
            f"and gx, which keep fractions, or clear {EXACT_OFFSET}"
        )
    fields[EXACT_OFFSET] = (offset / layout.metres).astype("f4").view("i4")


def _blank_headers(count: int, layout: Layout) -> np.ndarray:
    raw = np.zeros(count, f"V{layout.header_size}")
    fields = raw.view(layout.fields)
    fields["tracl"], fields["trid"] = np.arange(1, count + 1), 1
    return raw


def _changed_headers(given: Mapping[str, np.ndarray], fields: np.ndarray, layout: Layout) -> dict[str, np.ndarray]:
    if isinstance(given, TraceHeaders) and RAW not in given.extra:
        given = given.extra
    known = set(layout.fields.names or ())
    if unknown := [name for name in given if name not in known and name not in (RAW, TRACE_INDEX, STATED_OFFSET)]:
        message = f"trace headers have no place for {', '.join(unknown)}; use Seismic Unix names to have them written"
        warn(message)
    return {
        name: checks.finite(f"the header {name!r}", checks.real(f"the header {name!r}", values))
        for name, values in given.items()
        if name in known
        and name not in SAMPLING
        and not np.array_equal(values, headers.decode(fields, name, layout), equal_nan=values.dtype.kind == "f")
    }


def _sampling_changes(gather: Gather, fields: np.ndarray, origin: Layout, layout: Layout) -> dict[str, np.ndarray]:
    """Set ns and dt, and return delrt, where the headers would misstate them. SEG-Y may leave the first two blank."""
    n_samples, microseconds = layout.n_samples, gather.dt * 1e6
    if not layout.is_segy:
        drift = n_samples * abs(round(microseconds) / microseconds - 1)  # It holds whole microseconds.
        if n_samples > file_header.LONGEST_TRACE or round(microseconds) >= 2**16 or drift > LARGEST_DRIFT:
            raise ValueError(f"SU cannot hold {n_samples} samples at dt={gather.dt:g} s; write SEG-Y instead")
    inherited = layout.is_segy and origin.is_segy
    believed = intact(fields, origin)
    wrong_dt = fields["dt"] != round(microseconds)
    if inherited and origin.dt == gather.dt:
        wrong_dt &= states_interval(fields, origin)
    new_count = not (inherited and origin.n_samples == n_samples) and (fields["ns"] != n_samples).any()
    if new_count:
        fields["ns"] = n_samples if n_samples <= file_header.LONGEST_TRACE else 0
    if wrong_dt.any():
        fields["dt"] = round(microseconds) if microseconds < 0xFFFF else 0
    for name, value, changed in (
        ("ns", n_samples, origin.n_samples != n_samples),
        ("dt", microseconds, origin.dt != gather.dt),
    ):
        if changed and (rows := headers.extension(fields, name)) is not None:
            fields[name + "+"][rows & (fields[name + "+"] != 0)] = value
    if delays.has_own_windows(gather) or not (gather.t0 or fields["delrt"].any()):
        return {}
    wrong = np.abs(headers.decode(fields, "delrt", layout) - gather.t0) > min(1e-9, 1e-3 * gather.dt)
    wrong &= timed(fields)
    if inherited and not new_count and not wrong_dt.any():
        wrong &= believed
    if wrong.any() and not layout.is_segy and abs(gather.t0) > 32.767:
        raise ValueError(f"SU's delay header ends at 32.767 s, so it cannot hold t0={gather.t0:g} s; write SEG-Y")
    return {"delrt": np.full(gather.n_traces, gather.t0)} if wrong.any() else {}
