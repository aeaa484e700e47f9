"""What each of torch's operators does to signals.

An operator with no rule is a nonlinear function if torch tags it as pointwise, and is refused otherwise.

To add an operator, put its name in the `@rule` of one that acts alike. Or write a function that says what its
result depends on, with the `record_` methods of `Signals` or with `weights.record_projection`. For a fused
operator an `@equivalent` is shorter: it computes the same result with plain operators, which are followed.

| file | operators |
| --- | --- |
| `table.py` | none: it holds the table and its decorators |
| `elementwise.py` | sums, activations, normalisation and others that work on single elements; reductions |
| `weights.py` | products, matrix products and convolutions |
| `windows.py` | pooling, unpooling, resampling and running sums |
| `rearranging.py` | concatenation, indexing, padding and others that copy elements |
| `scattering.py` | `scatter_add` and others that add elements at listed positions |
| `comparisons.py` | softmax, `argmax` and others that compare the neurons of a layer |
| `fused.py` | those of cuDNN and of int8 layers |
"""
