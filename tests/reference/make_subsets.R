# Writes R's answers for subsets of a two-phase sample, and for weights that change within a person.
# Needs R with survival, survey and jsonlite. Run it from this folder, after make_reference.R.
suppressMessages({library(survival); library(survey)})
source("write_answers.R")

# svycoxph misjudges the error in a subset of twophase, so the influences are totalled instead.
subset_case <- function(condition) {
  d <- nwtco
  d$measured <- d$in.subcohort | d$rel == 1
  d$cell <- interaction(d$rel, d$instit)
  drawn <- function() twophase(list(~seqno, ~seqno), strata = list(NULL, ~cell), data = d, subset = ~measured)
  d$weight <- d$a <- d$b <- d$s <- 0
  d$weight[d$measured] <- weights(drawn())
  inside <- d$measured & eval(parse(text = condition), d)
  own <- d[inside, ]
  fit <- coxph(Surv(edrel, rel) ~ stage + I(age / 12), own, weights = weight)
  curve <- survfit(Surv(edrel, rel) ~ 1, own, weights = weight, id = seqno, influence = 1)
  at <- findInterval(1826, curve$time)
  d[inside, c("a", "b", "s")] <- cbind(resid(fit, "dfbeta"), curve$influence.surv[, at]) / own$weight
  list(condition = condition, estimate = c(unname(coef(fit)), curve$surv[at]),
       se = unname(SE(svytotal(~a + b + s, drawn()))))
}
write_answers(lapply(c("histol == 1", "histol == 2", "(histol == 1) & (age > 24)"), subset_case),
              "subsets.jsonl")

rows <- survSplit(Surv(entry, time, event) ~ id + w, read.csv("cohort.csv"), cut = c(3, 6), episode = "period")
curve <- survfit(Surv(entry, time, event) ~ 1, rows, weights = w * period, id = id, robust = TRUE)
write_answers(list(summary(curve, times = c(4, 7))[c("surv", "std.err")]), "changing_weights.jsonl")
