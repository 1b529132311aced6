# @package _global_
# The shipped networks that serve any size, against every solver that serves `focus`.
solvers: [rho_gamma, momentum, general, exact, exact_bound, monotone, cg, lbfgs]
