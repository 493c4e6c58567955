# Writes Hmisc's knots for tied values, and coxph's fits of terms that learn from rows with blanks
# or that the baseline hazard absorbs. Needs R with survival, Hmisc and jsonlite. Run it from this
# folder.
library(splines)
library(survival)
source("write_answers.R")

knots_case <- function(values, repeats, count) {
  knots <- suppressWarnings(Hmisc::rcspline.eval(rep(values, repeats), nk = count, knots.only = TRUE))
  list(values = values, repeats = repeats, count = count, knots = unname(knots))
}
write_answers(list(
  knots_case(1:41, c(rep(1, 20), 110, rep(1, 20)), 3),     # a pile in the middle
  knots_case(1:41, c(200, rep(1, 19), 9, rep(1, 20)), 4),  # at a detection limit
  knots_case(1:72, c(110, 20, rep(1, 70)), 3),             # two piles, which need the second try
  knots_case(1:32, c(45, 8, rep(1, 30)), 3),               # the same in a small sample
  knots_case(1:42, c(300, 30, rep(1, 40)), 5),
  knots_case(0:9, c(3000, 1, 140, rep(1, 6), 300), 5)      # piles at both ends
), "knots.jsonl")

d <- read.csv("cohort.csv")
d$w[d$x > 0.5 & d$id %% 2 == 0] <- NA
d$country <- c("A", "B", "C")[d$family %% 6 %/% 2 + 1]
d$site <- d$family %% 6
rows <- survSplit(Surv(entry, time, event) ~ ., d, cut = 5, episode = "period")
fit_case <- function(terms, data) {
  fit <- coxph(as.formula(paste("Surv(entry, time, event) ~", gsub("C\\(", "factor(", terms))), data)
  known <- !is.na(coef(fit))
  list(terms = terms, log_likelihood = fit$loglik[2], estimate = I(unname(coef(fit)[known])),
       se = I(unname(sqrt(diag(vcov(fit)))[known])))
}
write_answers(lapply(c("ns(x, df=3) + w", "scale(x) + w"), fit_case, d), "blank_terms.jsonl")
write_answers(lapply(c(
  "x * country + strata(site)", "group * country + strata(site)", "x * site + strata(site)",
  "ns(x, knots=0) * country + strata(site)", "z * x * country + strata(site)", "x * C(period)",
  "group * C(period)", "group + group:C(period)", "group:C(period)", "group:strata(period)",
  "group:country + strata(site)", "group:country:C(period) + strata(site)"
), fit_case, rows), "absorbed.jsonl")
