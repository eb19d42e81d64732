"""Event histories: their tables, their spells, and how their times were recorded."""
