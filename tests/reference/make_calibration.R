# Writes R's answers for second outcomes, subsets and calibrated weights, alone and together.
# Needs R with survival, survey and jsonlite. Run it from this folder.
suppressMessages({library(survival); library(survey)})
source("write_answers.R")

# The sampling is for progression. Death is the second outcome.
d <- subset(mgus2, !is.na(hgb))
d$cause <- factor(ifelse(d$pstat == 1, 1, 2 * d$death))
outcomes <- c("Surv(ptime, pstat)", "Surv(futime, death)")

# Two controls for each case, and Samuelsen's chances.
set.seed(1)
d$control <- FALSE
passed_over <- rep(1, nrow(d))
for (k in which(d$pstat == 1)) {
  others <- setdiff(which(d$ptime >= d$ptime[k]), k)
  d$control[others[sample.int(length(others), min(2, length(others)))]] <- TRUE
  passed_over[others] <- passed_over[others] * max(1 - 2 / length(others), 0)
}
d$chance <- ifelse(d$pstat == 1, 1, 1 - passed_over)

designs <- list(
  case_cohort = function(d) twophase(list(~id, ~id), strata = list(NULL, ~pstat), data = d,
                                     subset = ~I(id %% 4 == 0 | pstat == 1)),
  two_phase = function(d) twophase(list(~id, ~id), strata = list(NULL, ~interaction(pstat, sex)),
                                   data = d, subset = ~I(id %% 4 == 0 | (pstat == 1 & id %% 4 != 1))),
  nested = function(d) twophase(list(~id, ~id), probs = list(NULL, ~chance), data = d,
                                subset = ~I(control | pstat == 1))
)

# svycoxph misjudges the error in a subset of twophase, so the influences are totalled instead.
one <- function(design, outcome, terms, condition) {
  drawn <- function(d) {
    plain <- designs[[design]](d)
    if (terms == "") plain else calibrate(plain, reformulate(terms), phase = 2, calfun = "raking", epsilon = 1e-12)
  }
  measured <- drawn(d)$subset
  d$weight <- d$a <- d$b <- d$s <- d$r <- 0
  d$weight[measured] <- weights(drawn(d))
  inside <- measured & (if (condition == "") TRUE else eval(parse(text = condition), d))
  own <- d[inside, ]
  model <- as.formula(paste(outcome, "~ hgb + age"))
  fit <- coxph(model, own, weights = weight, model = TRUE)
  curve <- survfit(update(model, . ~ 1), own, weights = weight, id = id, influence = 1)
  risks <- survfit(Surv(ptime, cause) ~ 1, own, weights = weight, id = id, influence = TRUE)
  at <- findInterval(120, curve$time)
  by <- findInterval(120, risks$time)
  # The causes' influences have a column for time 0, and are not multiplied by the weights.
  of_risk <- risks$influence.pstate[, by + dim(risks$influence.pstate)[2] - length(risks$time), 3]
  d[inside, c("a", "b", "s")] <- cbind(resid(fit, "dfbeta"), curve$influence.surv[, at]) / own$weight
  d$r[inside] <- of_risk
  list(design = design, outcome = outcome, calibrate = terms, subset = condition,
       estimate = c(unname(coef(fit)), curve$surv[at], risks$pstate[by, 3]),
       se = unname(SE(svytotal(~a + b + s + r, drawn(d)))),
       svycoxph = if (condition == "") unname(SE(svycoxph(model, drawn(d)))) else list())
}
cases <- expand.grid(design = names(designs), outcome = outcomes, terms = c("", "pstat + death * age + sex"),
                     condition = c("", "hgb > 12"), stringsAsFactors = FALSE)
write_answers(c(list(list(controls = d$id[d$control])), do.call(Map, c(one, cases, USE.NAMES = FALSE))),
              "calibration.jsonl")
