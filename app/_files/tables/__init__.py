"""The tables that users write. Every line, numeric column and word of a used heading is accounted for.

    reader                           any source and its options → a Table, by the next three steps
    sources, spreadsheets            any source → text
    rows, bulk, numerals             text → cells
    layout, header_row, parts        cells → what each line is: title, comment, header, units or data
    headings, vocabulary             a heading → its quantity, its unit, and the words not understood
    table, selection, units          cells → the wanted rows, as numbers in plain units
    effects, weights, bins, series   numbers → a kernel, or a table against time
    conventions, summaries, stacking numbers and labels → doubts about what they are
    account, picture                 what was read, for people

What cannot be right is an InputError. What may be right is read as it stands, and is a *doubt*: it goes into
the account and into a ModelWarning. Each names the place, and the option that settles it. Known words only
lift doubts or sharpen them, so a word that the vocabulary lacks costs a message, not a wrong number.
"""
