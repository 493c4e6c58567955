# Survival from a given age, by survfit's start.time. Run it from this folder.
library(survival)
source("write_answers.R")

people <- subset(flchain, futime > 0)
people$last <- people$age + people$futime / 365.25
fit <- coxph(Surv(age, last, death) ~ sex + kappa, people)
man <- data.frame(sex = "M", kappa = 1.5)

from <- function(start) {
  curve <- summary(survfit(fit, man, start.time = start, conf.type = "log-log"), times = start + c(5, 10))
  list(start = start, time = curve$time, survival = curve$surv, se = curve$std.err,
       lower = curve$lower, upper = curve$upper)
}
# Nobody dies at exactly these ages. R would count such a death, and riskset would not.
write_answers(lapply(c(60.3, 75.3), from), "start.jsonl")
