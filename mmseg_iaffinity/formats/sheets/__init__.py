"""Tags in CSV, JSON and workbook files."""
