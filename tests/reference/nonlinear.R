# Writes nonlinear.json: nonlinear fits from R's nls, nlminb and sandwich.
# Run from the root of the project: Rscript tests/reference/nonlinear.R
library(sandwich)
d <- read.csv("datasets/mroz.csv")
workers <- subset(d, inlf == 1)
states <- read.csv("datasets/munnell.csv")
tight <- nls.control(tol = 1e-8, maxiter = 500, minFactor = 1e-10, warnOnly = TRUE)
errors <- function(v) sqrt(diag(v))
report <- function(m) list(params = coef(m), bse = errors(vcov(m)), sandwich = errors(sandwich(m)))

growth <- deriv(~ exp(a + b * educ + c * exper), c("a", "b", "c"), function(a, b, c, educ, exper) NULL)
wage <- nls(wage ~ growth(a, b, c, educ, exper), workers, c(a = 0, b = 0.1, c = 0), tight)
weighted <- nls(wage ~ growth(a, b, c, educ, exper), workers, coef(wage), tight, weights = age)

names <- c("b0", "b1", "b2", "b3")
binary <- function(link) {
  text <- sub("INDEX", "(b0 + b1 * educ + b2 * age + b3 * kidslt6)", link)
  chance <- deriv(str2lang(text), names, c(names, "educ", "age", "kidslt6"))
  nls(inlf ~ chance(b0, b1, b2, b3, educ, age, kidslt6), d, setNames(c(0.3, 0.1, -0.03, -0.9), names), tight)
}

output <- deriv(
  ~ log(A) - nu / rho * log(delta * PC^-rho + (1 - delta) * EMP^-rho),
  c("A", "delta", "rho", "nu"), c("A", "delta", "rho", "nu", "PC", "EMP")
)
ces <- nls(log(GSP) ~ output(A, delta, rho, nu, PC, EMP), states, c(A = 17, delta = 0.002, rho = -1.5, nu = 1.05), tight,
           algorithm = "port", lower = c(1, 1e-9, -9, 0.5))

# Heteroskedastic probit, with symbolic derivatives of each row's log-likelihood.
terms <- c("b0", "b1", "b2", "b3", "b4", "g1", "g2")
rows <- deriv3(
  ~ log(pnorm((2 * inlf - 1) * (b0 + b1 * educ + b2 * age + b3 * kidslt6 + b4 * exper) / exp(g1 * exper + g2 * city))),
  terms
)
at <- function(p) eval(rows, c(as.list(setNames(p, terms)), d))
score <- function(p) colSums(attr(at(p), "gradient"))
curvature <- function(p) -apply(attr(at(p), "hessian"), 2:3, sum)
plain <- glm(inlf ~ educ + age + kidslt6 + exper, binomial("probit"), d, control = list(epsilon = 1e-14))
p <- nlminb(c(coef(plain), 0, 0), function(p) -sum(at(p)), function(p) -score(p), curvature)$par
for (step in 1:3) p <- p + solve(curvature(p), score(p))
bread <- solve(curvature(p))
meat <- crossprod(attr(at(p), "gradient"))

out <- c(
  wage = c(report(wage), list(llf = logLik(wage))),
  weighted = c(report(weighted), list(llf = logLik(weighted))),
  probit = report(binary("pnorm(INDEX)")), logit = report(binary("1 / (1 + exp(-INDEX))")),
  ces = report(ces),
  hetprobit = list(
    params = p, bse = errors(bread), sandwich = errors(bread %*% meat %*% bread),
    opg = errors(solve(meat)), llf = sum(at(p)), lr = 2 * (sum(at(p)) - logLik(plain))
  )
)
lines <- sprintf('"%s": [%s]', names(out), sapply(out, function(v) paste(sprintf("%.12g", v), collapse = ", ")))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "tests/reference/nonlinear.json")
