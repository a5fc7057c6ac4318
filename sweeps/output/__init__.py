"""Results for people: tables, plots and the report page. Labels from a model or a file are always plain text."""
