"""Reading tables as people save them: delimited text in any common form, and xlsx."""
