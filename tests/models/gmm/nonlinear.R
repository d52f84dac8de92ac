# Writes nonlinear.json: an exponential wage equation on the Mroz data, from R's gmm.
# Run from the root of the project: Rscript tests/models/gmm/nonlinear.R
library(gmm)
d <- subset(read.csv(Sys.glob("datasets/mroz.csv*")), !is.na(lwage))
X <- cbind(1, d$educ, d$exper)
Z <- cbind(1, d$exper, d$motheduc, d$fatheduc, d$huseduc)
g <- function(b, x) Z * c(d$wage - exp(X %*% b))
slope <- function(b, x) -crossprod(Z, X * c(exp(X %*% b))) / nrow(X)
fit <- function(start, ...) {
  control <- list(reltol = 1e-16, maxit = 50000, parscale = c(1, 0.1, 0.01))
  gmm(g, X, start, gradv = slope, centeredVcov = FALSE, method = "BFGS", control = control, ...)
}
figures <- function(m) c(coef(m), sqrt(diag(vcov(m))), m$objective * m$n)
start <- c(0.2, 0.08, 0.005)
found <- list(
  two_step = fit(start, type = "twoStep", vcov = "iid"),
  iterated = fit(start, type = "iterative", vcov = "iid", crit = 1e-9),
  cue = fit(start, type = "cue", vcov = "iid"),
  hac = fit(start, type = "iterative", crit = 1e-9, kernel = "Bartlett", bw = 4, prewhite = FALSE)
)
rows <- sapply(found, function(m) paste(format(figures(m), digits = 12), collapse = ", "))
text <- paste0('  "', names(found), '": [', rows, "]", collapse = ",\n")
writeLines(c("{", text, "}"), "tests/models/gmm/nonlinear.json")
