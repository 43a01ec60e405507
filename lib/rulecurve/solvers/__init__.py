"""Solving Pyomo models in process, with HiGHS, GLPK or SCIP."""
