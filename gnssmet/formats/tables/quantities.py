"""A column of numbers: its decimal mark, its unit, and which of its values are plausible."""

import re

import numpy as np

from gnssmet.core.arrays import BoolArray, FloatArray
from gnssmet.core.notices import leave_out
from gnssmet.formats.tables import numbers
from gnssmet.formats.tables.columns import Column, key_of
from gnssmet.formats.tables.sheet import Sheet, factorized


def read_quantity(sheet: Sheet, column: Column) -> FloatArray:
    """The values in the column's own unit."""
    cells = sheet.cells[column.name]
    codes, distinct = factorized(cells)
    values, mark = numbers.plain_numbers(distinct), _decimal_mark(sheet, column, distinct)
    unreadable, typed = np.zeros(len(distinct), bool), set()
    for index in np.flatnonzero(np.isnan(values) | (mark == ",")):
        try:
            values[index], unit = numbers.parse_number(distinct[index], mark, column)
            typed.add(unit)
        except ValueError:
            values[index], unreadable[index] = np.nan, not numbers.is_missing(distinct[index])
    values, fault = values[codes], f"under {sheet.heading(column.name)} is not a number"
    sheet.unreadable(unreadable[codes], np.isfinite(values), cells, fault, "12.5")
    values = np.clip(values, -1e30, 1e30)
    if column.nines_missing:
        values[numbers.is_nines(values) & (values < 0)] = np.nan
    unit = sheet.units[column.name] = _unit(sheet, column, values, typed) if column.units else ""
    scale, offset = column.units[unit] if unit else (1, 0)
    converted = values * scale + offset
    outside = (converted < column.limits[0]) | (converted > column.limits[1])
    if (wrong := outside & ~numbers.is_nines(values)).any():
        _implausible(sheet, column, wrong, np.isfinite(values) & ~outside)
    return np.where(outside, np.nan, converted)


def _decimal_mark(sheet: Sheet, column: Column, distinct: list[str]) -> str:
    """As the settings say, or the column's cells prove, or else those of the other columns."""
    if sheet.source.hints.decimal_mark:
        return sheet.source.hints.decimal_mark
    columns = [sheet.cells[quantity.name] for quantity in sheet.quantities]
    if not any("," in "".join(cells) for cells in columns):
        return "."
    proven = numbers.decimal_marks(distinct)
    proven = proven or numbers.decimal_marks({cell for cells in columns for cell in cells})
    if len(proven) != 1:
        for cell in distinct:
            if re.search(r"\d,\d{3}", cell) and not numbers.decimal_marks([cell]):
                cause = f"the comma in {cell} may mark decimals or thousands"
                row = sheet.cells[column.name].index(cell)
                raise sheet.error(cause, 'Set reading.decimal_mark to "," or ".".', row)
    return "," if proven == {","} else "."


def _unit(sheet: Sheet, column: Column, values: FloatArray, typed: set[str]) -> str:
    """From the settings, the cells, the heading, or else the size of the values."""
    heading, stem = sheet.heading(column.name), column.name.rsplit("_", 1)[0]
    names = {key_of(name) for name in (column.name, stem, heading)}
    chosen = [key_of(u) for name, u in sheet.source.hints.units.items() if key_of(name) in names]
    if stated := chosen[:1] or sorted((typed | {sheet.units[column.name]}) - {""}):
        if stated[0] not in column.units:
            cause = f"{heading} cannot be in {stated[0]}, as reading.units says"
        elif len({column.units[unit] for unit in stated}) > 1:
            cause = f"{heading} is given in both {stated[0]} and {stated[-1]}"
        elif not chosen and numbers.is_dwarfed(values, column, stated[0]):
            cause = f"the values of {heading} are too small to be in {stated[0]}"
        else:
            return stated[0]
    else:
        fitting = numbers.fitting_units(values, column)
        if len(fitting) == 1:
            return fitting[0]
        if (alike := sheet.units.get(column.like or "", "")) in fitting:
            return alike
        doubt = f"may be in {' or '.join(fitting)}" if fitting else "fit no usual unit"
        cause = f"the values of {heading}, about {np.nanmedian(values):g}, {doubt}"
    remedy = f'Put the unit in the heading, or set reading.units = {{ {stem} = "…" }}.'
    raise sheet.error(cause, remedy)


def _implausible(sheet: Sheet, column: Column, wrong: BoolArray, good: BoolArray) -> None:
    row, heading = int(np.argmax(wrong)), sheet.heading(column.name)
    value = f"{sheet.cells[column.name][row].strip()} {sheet.units[column.name]}".strip()
    cause = f"{value} is not a plausible {heading}"
    if not good.any() and any(column.name in need.split("|") for need in sheet.table.needs):
        raise sheet.error(cause, "Correct the unit in the heading, or set reading.units.", row)
    sheet.announce(wrong, cause, "Check the unit.")
    if column.vital:
        for name in sorted(set(sheet.stations(wrong)) - set(sheet.stations(good))):
            leave_out("stations", name, f"no {heading} of it in {sheet.source} is plausible")
