"""This package reads files of numbers: their layouts, their headings and units, and what each kind of table means."""
