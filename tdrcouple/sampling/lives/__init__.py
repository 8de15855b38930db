"""Sampling whole service lives: with pulses, wear, damage, observations, a reference period or a fast load.

Every life takes one way, on the solver or on a surrogate, and whatever density it was drawn from:

    normals → inputs at its instants → solver → damage → margins → first passage, weighted by the observations
              instants.py, cell_extremes.py model.py                estimator.py

density.py holds the importance density, cross_entropy.py fits it, and life_sampling.py hands its lives to the
loop and the sums that all sampling shares.
"""
