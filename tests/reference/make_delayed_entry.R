# Fine-Gray and Weibull fits with delayed entry or under a design, and curves from a later time.
# Needs R with survival, survey and jsonlite. Run it from this folder, after make_reference.R.
library(survival)
suppressMessages(library(survey))
source("write_answers.R")

cohort <- read.csv("cohort.csv")
cohort$cause <- ifelse(cohort$event == 1, 1, 2 * (cohort$id %% 3 == 0))
mgus2$cause <- ifelse(mgus2$pstat == 1, 1, 2 * mgus2$death)

# Times are in months of age for mgus2, so that entries, events and censorings are often tied.
gray_case <- function(data, entry, exit, terms, cause = 1, start = NULL) {
  d <- get(data)
  d$from <- pmax(eval(str2lang(entry), d), if (is.null(start)) 0 else start)
  d$to <- eval(str2lang(exit), d)
  d <- d[d$to > d$from, ]
  kept <- paste(c(terms, "id", all.vars(str2lang(terms))), collapse = " + ")
  long <- finegray(as.formula(paste("Surv(from, to, factor(cause)) ~", kept)), d, id = id,
                   etype = as.character(cause))
  fit <- coxph(as.formula(paste("Surv(fgstart, fgstop, fgstatus) ~", terms)), long, weights = fgwt,
               cluster = id, ties = "breslow", eps = 1e-11, toler.chol = 1e-13)
  c(list(data = data, formula = sprintf("Surv(%s, %s, cause) ~ %s", entry, exit, terms),
         cause = cause, estimate = unname(coef(fit)), se = sqrt(diag(vcov(fit), names = FALSE))),
    if (!is.null(start)) list(start = start))
}
write_answers(list(
  gray_case("cohort", "entry", "time", "x + z"),
  gray_case("cohort", "entry", "time", "x + z", cause = 2),
  gray_case("cohort", "entry", "time", "x + z + strata(centre)"),
  gray_case("mgus2", "12 * age", "12 * age + ptime", "sex + dxyr", start = 600),
  gray_case("mgus2", "12 * age", "12 * age + ptime", "sex + dxyr", cause = 2, start = 720)
), "fine_gray_entry.jsonl")

# survreg's coefficients are log time ratios. A log hazard ratio is minus one of them over the scale.
weibull_case <- function(fit, ...) {
  b <- coef(fit)[-1]
  slope <- rbind(cbind(0, -diag(length(b)), b), c(0, 0 * b, -1)) / fit$scale
  list(..., estimate = unname(c(-b, 1) / fit$scale),
       se = unname(sqrt(diag(slope %*% fit$var %*% t(slope)))))
}
model <- Surv(edrel, rel) ~ factor(stage) + factor(histol) + I(age / 12)
nwtco$measured <- nwtco$in.subcohort | nwtco$rel == 1
nwtco$family <- nwtco$seqno %/% 4
nwtco$w <- 1 + nwtco$seqno %% 3
phase_case <- function(strata) {
  nwtco$cell <- interaction(nwtco[strata])
  design <- twophase(list(~seqno, ~seqno), strata = list(NULL, ~cell), subset = ~measured, data = nwtco)
  weibull_case(svysurvreg(model, design), strata = I(strata))
}
write_answers(list(
  phase_case("rel"), phase_case(c("rel", "instit")),
  weibull_case(survreg(model, nwtco, cluster = family), arguments = list(cluster = "family")),
  weibull_case(svysurvreg(model, svydesign(~1, weights = ~w, data = nwtco)),
               arguments = list(weights = "w")),
  weibull_case(survreg(model, nwtco, weights = w), arguments = list(weights = "w", robust = FALSE))
), "weibull_weighted.jsonl")

# R counts an event at start.time itself, so it is given a time just after.
ages <- transform(mgus2, from = 12 * age, to = 12 * age + ptime)
times <- c(780, 840, 1020)
plain <- summary(survfit(Surv(from, to, cause > 0) ~ 1, ages, start.time = 720.5), times = times)
clustered <- summary(survfit(Surv(ptime, cause > 0) ~ 1, ages, cluster = id %/% 4), times = c(60, 120))
causes <- summary(survfit(Surv(from, to, factor(cause)) ~ 1, ages, id = id, start.time = 720.5), times = times)
write_answers(list(list(
  time = times, survival = plain$surv, se = plain$std.err, risk = as.vector(t(causes$pstate[, -1])),
  clustered_se = clustered$std.err
)), "later_start.jsonl")
