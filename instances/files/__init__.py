"""Study files, tables and text: how they are found, read and validated."""
