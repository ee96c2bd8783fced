"""The one model: a curve's parameters, and a part of the deviance for each kind of data. Those parts add."""
