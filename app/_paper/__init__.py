"""The figures and claims of Hallatschek and Geyrhofer (2016), computed afresh."""
