"""Files that hold a table inside them: compressed files, zip archives and workbooks."""
