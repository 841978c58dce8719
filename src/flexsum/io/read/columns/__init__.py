"""Tables of text, and what their headers and numbers mean: names, units and known publishers."""

from flexsum.io.read.columns._numbers import ParsedNumbers as ParsedNumbers
from flexsum.io.read.columns._numbers import affix_of as affix_of
from flexsum.io.read.columns._numbers import is_numeric as is_numeric
from flexsum.io.read.columns._numbers import read_numbers as read_numbers
from flexsum.io.read.columns._numbers import require_numbers as require_numbers
from flexsum.io.read.columns._numbers import scaled as scaled
from flexsum.io.read.columns._publishers import Publisher as Publisher
from flexsum.io.read.columns._publishers import publisher_of as publisher_of
from flexsum.io.read.columns._table import CELL_ERROR as CELL_ERROR
from flexsum.io.read.columns._table import MAX_CELLS as MAX_CELLS
from flexsum.io.read.columns._table import NO_READING as NO_READING
from flexsum.io.read.columns._table import NULL_WORDS as NULL_WORDS
from flexsum.io.read.columns._table import TextColumn as TextColumn
from flexsum.io.read.columns._table import TextTable as TextTable
from flexsum.io.read.columns._table import as_text as as_text
from flexsum.io.read.columns._table import check_size as check_size
from flexsum.io.read.columns._table import mask as mask
from flexsum.io.read.columns._table import named as named
from flexsum.io.read.columns._table import text_array as text_array
from flexsum.io.read.columns._units import MAX_KEY as MAX_KEY
from flexsum.io.read.columns._units import Unit as Unit
from flexsum.io.read.columns._units import key_of as key_of
from flexsum.io.read.columns._units import money_in as money_in
from flexsum.io.read.columns._units import parse_unit as parse_unit
from flexsum.io.read.columns._units import respellings as respellings
from flexsum.io.read.columns._units import split_unit as split_unit
