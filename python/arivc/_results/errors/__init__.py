"""The covariance of the coefficients, and the standard errors of all that follows from them."""
