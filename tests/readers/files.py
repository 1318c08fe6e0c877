"""Small files made in memory."""

import io

import openpyxl

from covarisk.readers.source import Source


def text_file(text, name="file.csv", encoding="utf-8"):
    return Source(name, text.lstrip("\n").encode(encoding))


def workbook(name="file.xlsx", **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return Source(name, stream.getvalue())
