"""Read the Neuromorphic Intermediate Representation (NIR), from a file or from the objects of `nir`.

In this folder a *node* is one of NIR's, and so a whole layer. `reader.py` calls the steps in turn: `nodes.py`
flattens the graph, `shapes.py` finds each node's shapes and wiring, and `assembly.py` builds the circuit.
`linear.py` finds the values between two layers of weights, which may become populations. `values.py`
keeps the values for a program, and `dynamics.py` turns continuous time into steps.
"""
