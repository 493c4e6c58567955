# Writes metafor's answers for pooling the coefficients of a curve together. It has no method of
# moments for that, so the between-centre covariance is found here, from the whole vector of
# residuals and its expectation, and metafor is given it. Needs R with metafor and jsonlite.
suppressMessages({library(metafor); library(survival)})
source("write_answers.R")
fits <- lapply(split(flchain, pmin(flchain$sample.yr, 2000)),
               function(d) coxph(Surv(futime, death) ~ lambda + I(lambda^2), d))
k <- length(fits)
y <- unlist(lapply(fits, coef))
S <- bldiag(lapply(fits, vcov))
term <- factor(rep(1:2, k))
X <- model.matrix(~ 0 + term)
fixed <- rma.mv(y, S, mods = X, intercept = FALSE)

P <- solve(S) %*% (diag(2 * k) - X %*% vcov(fixed) %*% t(X) %*% solve(S))
block_trace <- function(M) Reduce(`+`, lapply(1:k, function(i) M[2 * i - 1:0, 2 * i - 1:0]))
Q <- block_trace(P %*% y %*% t(resid(fixed)))
raw <- solve(block_trace(P), Q - (k - 1) * diag(2))
root <- t(chol(vcov(fixed)))
e <- eigen(solve(root) %*% ((raw + t(raw)) / 2) %*% t(solve(root)), symmetric = TRUE)
Psi <- root %*% e$vectors %*% diag(pmax(e$values, 0)) %*% t(e$vectors) %*% t(root)
random <- rma.mv(y, S + diag(k) %x% Psi, mods = X, intercept = FALSE)
answer <- function(fit, effects) list(
  effects = effects, estimate = c(coef(fit), use.names = FALSE), covariance = c(vcov(fit)),
  chi2 = fit$QM, cochran_q = fixed$QE, p_heterogeneity = fixed$QEp, tau2 = diag(Psi))
write_answers(list(answer(fixed, "fixed"), answer(random, "random")), "pooled_curves.jsonl")
