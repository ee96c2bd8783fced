// Each unit has its own ln Linf and ln K. Fish of one unit and age are collapsed, as they are in jaxvbgf.
// The cells' summaries can be replaced without taping again.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(age);
  DATA_IVECTOR(unit);
  DATA_VECTOR(count);
  DATA_VECTOR(mean);
  DATA_UPDATE(mean);
  DATA_VECTOR(squares);
  DATA_UPDATE(squares);
  PARAMETER_VECTOR(x);  // ln Linf, ln K, t0, ln sigma, and the lower triangle of a root of the covariance
  PARAMETER_MATRIX(z);  // standard normal deviations
  vector<Type> first = z.col(0), second = z.col(1);
  vector<Type> linf = exp(x(0) + x(4) * first), k = exp(x(1) + x(5) * first + x(6) * second);
  Type misfit = squares.sum();
  for (int i = 0; i < age.size(); i++) {
    Type residual = mean(i) - linf(unit(i)) * (1 - exp(-k(unit(i)) * (age(i) - x(2))));
    misfit += count(i) * residual * residual;
  }
  return misfit * exp(-2 * x(3)) / 2 + count.sum() * (x(3) + log(2 * M_PI) / 2) - dnorm(first, Type(0), Type(1), true).sum() -
         dnorm(second, Type(0), Type(1), true).sum();
}
