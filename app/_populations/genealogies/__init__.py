"""The verb `genealogies`: trees and site frequencies of samples from a population of fixed size."""
