"""What a column's cells mean: numbers, dates, periods and flags, with the table and options that they are read by."""
