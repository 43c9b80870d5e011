"""The EM algorithm and its acceleration. It knows no kind of variable."""
