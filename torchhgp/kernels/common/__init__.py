"""Operations on rows and levels that every phase uses, and the pieces that kernels are built from."""
