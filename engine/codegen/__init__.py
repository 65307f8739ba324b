"""Machine code for one model, written as Python that emits LLVM IR.

`values` and `functions` emit, `jit` compiles and calls. `lanes`, `elementary`, `streams`, `arithmetic` and `intervals`
are formulas that take emitted values and NumPy arrays alike, and give the same bits for both on every processor:
they use only operations that IEEE 754 rounds one way, with no fast-math and no fused multiply-add.
"""
