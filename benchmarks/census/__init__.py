"""The main analysis of each of metadat's data sets, beside metafor's: python -m benchmarks.census"""
