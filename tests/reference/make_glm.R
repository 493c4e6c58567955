# Writes R's answers for generalised linear models, in a cohort and in a two-phase sample, and the
# table of 4,088 children that the vignette "epi" of R's survey package builds.
# Needs R with survival, survey and jsonlite. Run it from this folder.
suppressMessages({library(survival); library(survey)})
source("write_answers.R")
exact <- glm.control(epsilon = 1e-14, maxit = 100)
models <- list(
  binomial = "I(stage > 2) ~ histol + age + C(study)",
  gaussian = "log(age + 1) ~ histol + C(stage)",
  poisson = "stage ~ histol + C(study) + offset(log(age + 12))"
)
in_r <- function(text) as.formula(gsub("C(", "factor(", text, fixed = TRUE))
answer <- function(family, how, estimate, se, ...)
  list(family = family, formula = models[[family]], how = how, estimate = unname(estimate),
       se = unname(se), ...)

d <- nwtco
d$measured <- d$in.subcohort | d$rel == 1
d$cell <- interaction(d$rel, d$instit)
plain <- twophase(list(~seqno, ~seqno), strata = list(NULL, ~cell), data = d, subset = ~measured)
designs <- list(
  plain = plain,
  subset = subset(plain, age > 24),
  calibrated = calibrate(plain, phase = 2, formula = ~ factor(stage) + age + rel, calfun = "raking",
                         epsilon = 1e-12)
)
cases <- list()
for (family in names(models)) {
  formula <- in_r(models[[family]])
  fit <- glm(formula, family, d, control = exact)
  x <- model.matrix(fit)
  pulls <- (x * residuals(fit, "response") / (1 - hatvalues(fit))) %*% summary(fit)$cov.unscaled
  mean <- predict(fit, d[1:2, ], type = "response", se.fit = TRUE)
  cases[[length(cases) + 1]] <- answer(
    family, "cohort", coef(fit), SE(fit), p = unname(coef(summary(fit))[, 4]),
    hc3 = unname(sqrt(colSums(pulls^2))), mean = unname(mean$fit), mean_se = unname(mean$se.fit))
  quasi <- if (family == "gaussian") family else paste0("quasi", family)
  for (how in names(designs)) {
    fit <- suppressWarnings(svyglm(formula, designs[[how]], family = quasi, control = exact))
    cases[[length(cases) + 1]] <- answer(family, how, coef(fit), SE(fit))
  }
}
write_answers(cases, "glm.jsonl")

load(system.file("doc", "nwts.rda", package = "survey"))
counts <- function(rel, column) data.frame(
  nwts[c("instit", "histol", "stage")], rel = rel, children = nwts[[column]], sampled = nwtsb[[column]])
write.csv(rbind(counts(1, "case"), counts(0, "control")), "wilms_counts.csv", row.names = FALSE)
