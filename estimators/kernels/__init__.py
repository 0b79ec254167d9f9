"""The compiled loops of the estimators. They fill arrays that the caller owns."""
