"""XPPAUT's `.ode` files: `lines` and `expressions` read the text, `source` sorts its statements, and `model` gives them meaning."""
