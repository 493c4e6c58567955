# Writes R's answers for Fine-Gray fits, calibrated weights and absolute risks. Needs R with
# survival, cmprsk, survey and jsonlite. Run it from this folder, after make_reference.R.
suppressMessages({library(survival); library(cmprsk); library(survey)})
write_answers <- function(cases, path) {
  writeLines(sapply(cases, jsonlite::toJSON, digits = I(11), auto_unbox = TRUE), path)
}
cohort <- read.csv("cohort.csv")
cohort$cause <- ifelse(cohort$event == 1, 1, 2 * (cohort$id %% 3 == 0))
mgus2$cause <- ifelse(mgus2$pstat == 1, 1, 2 * mgus2$death)

fine_gray_case <- function(data, time, terms, cause) {
  d <- get(data)
  x <- model.matrix(reformulate(terms), d)[, -1]
  fit <- crr(d[[time]], d$cause, x, failcode = cause, gtol = 1e-12, maxiter = 50)
  curve <- predict(fit, x[1, ])
  kept <- seq(1, nrow(curve), by = 10)
  list(formula = sprintf("Surv(%s, cause) ~ %s", time, terms), data = data, cause = cause,
       estimate = unname(fit$coef), se = sqrt(diag(fit$var)),
       time = curve[kept, 1], risk = curve[kept, 2])
}
write_answers(list(
  fine_gray_case("cohort", "time", "x + z + group", 1),
  fine_gray_case("cohort", "time_tied", "x + z", 1),
  fine_gray_case("mgus2", "ptime", "age + sex", 1),
  fine_gray_case("mgus2", "ptime", "age + sex", 2)
), "fine_gray.jsonl")

calibrated_case <- function(terms, stratified) {
  d <- nwtco
  d$cell <- if (stratified) interaction(d$rel, d$instit) else d$rel
  design <- twophase(list(~seqno, ~seqno), strata = list(NULL, ~cell), data = d,
                     subset = ~I(in.subcohort | rel == 1))
  raked <- calibrate(design, reformulate(gsub("C(", "factor(", terms, fixed = TRUE)), phase = 2,
                     calfun = "raking", epsilon = 1e-12)
  fit <- svycoxph(Surv(edrel, rel) ~ factor(histol) + factor(stage) + age, raked)
  list(calibrate = terms, stratified = stratified, estimate = unname(coef(fit)), se = unname(SE(fit)))
}
write_answers(list(
  calibrated_case("age + C(stage) + C(instit)", FALSE),
  calibrated_case("rel * (age + C(stage) + C(instit))", FALSE),
  calibrated_case("C(instit) * (age + C(stage)) + rel", TRUE)
), "calibrated.jsonl")

fit <- coxph(Surv(ptime, factor(cause)) ~ age + sex, mgus2, id = id, ties = "breslow")
curve <- summary(survfit(fit, data.frame(age = 65, sex = "F")), times = c(12, 120, 300))
write_answers(list(list(time = curve$time, risk = curve$pstate[, 1, 2])), "incidence.jsonl")
