# Writes sandwich.json: covariances and tests on the Mroz data, from R's sandwich and stats.
# Run from the root of the project: Rscript tests/reference/sandwich.R
library(sandwich)
d <- read.csv(Sys.glob("datasets/mroz.csv*"))
tight <- glm.control(epsilon = 1e-15, maxit = 100)
right <- "nwifeinc + educ + exper + age + kidslt6"
fit <- function(link, terms = right) {
  glm(as.formula(paste("inlf ~", terms)), binomial(link), d, control = tight)
}
errors <- function(v) sqrt(diag(v))
robust <- function(m) list(
  HC0 = errors(vcovHC(m, "HC0")), HC1 = errors(vcovHC(m, "HC1")),
  HC2 = errors(vcovHC(m, "HC2")), HC3 = errors(vcovHC(m, "HC3")),
  cluster = errors(vcovCL(m, d$age, type = "HC1")),
  cluster_plain = errors(vcovCL(m, d$age, type = "HC0", cadjust = FALSE)),
  two_way = errors(vcovCL(m, d[c("age", "husage")], type = "HC1", multi0 = FALSE)),
  bartlett = errors(NeweyWest(m, lag = 4, prewhite = FALSE)),
  parzen = errors(kernHAC(m, bw = 5, kernel = "Parzen", prewhite = FALSE, adjust = FALSE)),
  qs = errors(kernHAC(m, bw = 5, prewhite = FALSE, adjust = FALSE, tol = 0))
)
# Weights that standardise each score, so that the bandwidth does not depend on units.
andrews <- function(m, kernel) {
  spread <- apply(estfun(m), 2, function(s) ar(s, order.max = 1, aic = FALSE, method = "ols")$var.pred)
  bwAndrews(m, kernel = kernel, prewhite = FALSE, weights = 1 / spread^2)
}
tests <- function(link) {
  small <- fit(link, "nwifeinc + educ + exper")
  c(anova(small, fit(link), test = "LRT")$Deviance[2], anova(small, fit(link), test = "Rao")$Rao[2])
}
lpm <- lm(as.formula(paste("inlf ~", right)), d)
states <- read.csv(Sys.glob("datasets/munnell.csv*"))
panel <- lm(log(GSP) ~ log(EMP) + UNEMP + factor(STATE) + factor(YR), states)
two_way <- vcovCL(panel, states[c("STATE", "YR")], type = "HC1", multi0 = FALSE)
out <- c(
  logit = robust(fit("logit")), lpm = robust(lpm),
  list(
    probit.expected = errors(vcov(fit("probit"))), probit.opg = errors(vcovOPG(fit("probit"))),
    logit.tests = tests("logit"), probit.tests = tests("probit"),
    munnell.two_way = errors(two_way[2:3, 2:3]),
    lpm.andrews = sapply(c("Bartlett", "Parzen", "Quadratic Spectral"), andrews, m = lpm)
  )
)
lines <- sprintf('"%s": [%s]', names(out), sapply(out, function(v) paste(sprintf("%.14g", v), collapse = ", ")))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "tests/reference/sandwich.json")
