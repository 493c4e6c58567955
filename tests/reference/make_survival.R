# Writes R's answers for Kaplan-Meier curves, bands, Weibull fits and Lexis tables. Needs R with
# survival, km.ci, Epi and jsonlite. Run it from this folder, after make_reference.R.
suppressMessages({library(survival); library(km.ci); library(Epi)})
cohort <- read.csv("cohort.csv")
write_answers <- function(cases, path) {
  lines <- sapply(cases, jsonlite::toJSON, digits = I(11), auto_unbox = TRUE, na = "null")
  writeLines(lines, path)
}

curve_case <- function(formula, data, level = 0.95) {
  d <- get(data)
  fit <- survfit(as.formula(formula), d, conf.type = "log-log", conf.int = level)
  s <- summary(fit)
  kept <- unique(c(seq(1, length(s$time), by = 9), length(s$time)))
  medians <- rbind(s$table)
  answer <- list(formula = formula, data = data, level = level, rows = kept - 1,
                 time = s$time[kept], at_risk = s$n.risk[kept], events = s$n.event[kept],
                 survival = s$surv[kept], se = s$std.err[kept], lower = s$lower[kept],
                 upper = s$upper[kept], cumulative_hazard = s$cumhaz[kept],
                 median = unname(medians[, ncol(medians) - 2:0, drop = FALSE]))
  if (grepl("~ 1", formula)) return(answer)
  # survdiff takes no delayed entry. The exact partial likelihood's score test is the same test.
  answer$chi2 <- if (grepl("entry", formula)) {
    coxph(as.formula(formula), d, ties = "exact", iter.max = 0)$score
  } else survdiff(as.formula(formula), d)$chisq
  answer
}
write_answers(list(
  curve_case("Surv(time, event) ~ 1", "cohort"),
  curve_case("Surv(time_tied, event) ~ group", "cohort", 0.9),
  curve_case("Surv(entry, time, event) ~ group", "cohort"),
  curve_case("Surv(time_tied, event) ~ group + strata(centre)", "cohort"),
  curve_case("Surv(futime, death) ~ sex", "mgus2"),
  curve_case("Surv(edrel, rel) ~ histol + instit", "nwtco")
), "kaplan_meier.jsonl")

band_case <- function(level, start, end) {
  fit <- survfit(Surv(time, event) ~ 1, cohort)
  events <- fit$time[fit$n.event > 0]
  window <- range(events[events >= start & events <= end])
  band <- km.ci(fit, level, tl = window[1], tu = window[2], method = "loghall")
  kept <- which(band$n.event > 0 & band$time >= window[1] & band$time <= window[2])
  list(level = level, start = window[1], end = window[2], time = band$time[kept],
       lower = band$lower[kept], upper = band$upper[kept])
}
write_answers(list(band_case(0.95, 0, 8), band_case(0.9, 3, 7), band_case(0.99, 4, 9)), "bands.jsonl")

weibull_case <- function(dist) {
  fit <- survreg(Surv(futime, death) ~ sex + age, mgus2, dist = dist)
  log_scale_se <- if (dist == "exponential") 0 else sqrt(vcov(fit)["Log(scale)", "Log(scale)"])
  list(shape = 1 / fit$scale, shape_se = log_scale_se / fit$scale,
       estimate = unname(-coef(fit)[-1] / fit$scale),
       se = if (dist == "exponential") unname(sqrt(diag(fit$var))[-1]) else NA,
       log_likelihood = fit$loglik[2])
}
write_answers(lapply(c("weibull", "exponential"), weibull_case), "weibull.jsonl")

lives <- with(cohort, Lexis(
  entry = list(period = 1990 + entry, age = 40 + family / 7), exit = list(period = 1990 + time),
  exit.status = event, notes = FALSE))
split <- splitLexis(splitLexis(lives, seq(0, 100, 2.5), "age"), seq(1980, 2010, 2), "period")
cells <- aggregate(
  cbind(cases = split$lex.Xst, years = split$lex.dur),
  list(period = timeBand(split, "period", "left"), age = timeBand(split, "age", "left")), sum)
write_answers(list(as.list(cells)), "lexis.jsonl")

tables <- list("0.9" = critical.value.hall.90, "0.95" = critical.value.hall.95,
               "0.99" = critical.value.hall.99)
places <- subset(expand.grid(row = seq(1, 46, 9), column = seq(1, 31, 10)), row + 4 > column)
write_answers(lapply(names(tables), function(level) list(
  level = as.numeric(level), start = (places$column - 1) / 50, end = (places$row + 4) / 50,
  value = as.matrix(tables[[level]])[as.matrix(places)]
)), "critical_values.jsonl")
