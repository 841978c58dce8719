"""File formats: from the bytes of a file, or a DataFrame, to tables of text."""

from flexsum.io.read.formats._open import choose_table as choose_table
from flexsum.io.read.formats._open import read_context as read_context
from flexsum.io.read.formats._open import refuse_overlong as refuse_overlong
from flexsum.io.read.formats._open import rows_with as rows_with
from flexsum.io.read.formats._open import select_rows as select_rows
from flexsum.io.read.formats._open import tables_in as tables_in
from flexsum.io.read.formats._open import text_in as text_in
