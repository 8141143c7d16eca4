"""A Wright–Fisher population of whole genomes that recombine, with the same Ns, NU and NR as the real one."""
