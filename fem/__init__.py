"""Internal: weak forms, nonlocal operators, fields and error indicators."""
