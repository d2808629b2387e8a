"""A reading must account for its table.

A column that no role took may say that some rows are not failures. It is used if its meaning is plain.
Otherwise it is named: in an error if the reading is doubtful without it, or else in a warning.
"""
