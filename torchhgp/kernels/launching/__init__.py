"""How Triton kernels are declared, sized and launched, on a GPU or in the interpreter."""
