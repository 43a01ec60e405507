"""Solving Pyomo models in process, with HiGHS or GLPK."""
