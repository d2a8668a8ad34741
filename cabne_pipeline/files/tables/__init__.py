"""Tables: delimited text, workbooks, frames and arrays."""
