"""The theory of a population that recombines: an asexual block, among loosely linked sites that add drift."""
