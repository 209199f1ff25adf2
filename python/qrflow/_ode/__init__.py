"""XPPAUT's `.ode` files.

`lines` and `expressions` read the text, `source` sorts its statements, `scope` evaluates them, and `model` runs them.
"""
