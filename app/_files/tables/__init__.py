"""The tables that users write. Every line, numeric column and word of a used heading is accounted for.

    sources, spreadsheets   any source → text
    rows, layout            text → what each line is: title, comment, header, units or data
    headings, vocabulary    a heading → its quantity, its unit, and the words that are not understood
    table, summaries        cells → numbers, and the account of how they were read
    effects, series         numbers → a kernel, or a table against time

What cannot be right is an InputError. What may be right is read as it stands, and is a *doubt*: it goes into
the account and into a ModelWarning. Each names the place, and the option that settles it. Known words only
lift doubts or sharpen them, so a word that the vocabulary lacks costs a message, not a wrong number.
"""
