"""Reading and writing signal files."""
