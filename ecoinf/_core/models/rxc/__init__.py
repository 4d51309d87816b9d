"""The multinomial-Dirichlet model of Rosen, Jiang, King and Tanner (2001).

In each unit, counts ~ Multinomial(Σ_j x_j β_j), with β_j ~ Dirichlet(α_j) and α_jk ~ Gamma(4, 2).
A unit's *table* has the cells x_j β_jk: groups down, outcomes across.
"""
