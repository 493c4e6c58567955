# Writes files/, in which R stores small tables in each of its ways, for tests/io/test_r_files.py.
# From this folder, in a UTF-8 locale:  Rscript make_files.R
library(haven)
library(survival)
dir.create("files", showWarnings = FALSE)
setwd("files")

people <- data.frame(
  time = c(120, 340.5, NA),
  event = c(1L, 0L, NA),
  sex = factor(c("man", "woman", NA), c("woman", "man")),
  town = c("Tromsø", 'New "York", NY', NA),
  code = c("007", "010", "250"),
  ok = c(TRUE, FALSE, NA),
  born = as.Date(c("1950-03-25", "1961-02-01", NA)),
  seen = as.POSIXct(c("2020-01-01 10:11:12", "2020-06-01 00:00:00", NA), tz = "Europe/Oslo")
)
write.table(people, "spaces.txt")
write.table(people, "spaces_unnumbered.txt", row.names = FALSE, dec = ",")
write.table(people, "tabs.txt", sep = "\t")
write.table(people, "commas.txt", sep = ",", na = "")
write.csv(people, "people.csv")
write.csv2(people, "people2.csv")
saveRDS(people, "people.rds")
saveRDS(people, "version2.rds", version = 2, compress = "xz")
saveRDS(people, "ascii.rds", ascii = TRUE, compress = FALSE)

small <- data.frame(time = 1:4, event = c(1, 0, 1, 1), x = c(1, 2, 3, 1))
fit <- coxph(Surv(time, event) ~ x, small)
square <- function(x) x^2
save(fit, square, people, file = "one_frame.RData", compress = "bzip2")
parts <- list(first = small[small$event == 1, ])
save(people, parts, file = "two_frames.RData")
save(square, file = "no_frame.RData")

odd <- data.frame(n = 1:3, row.names = c("Ann", "Bo", "Cy"))
odd$stage <- factor(c(2, 1, 10), ordered = TRUE)
odd$gap <- as.difftime(c(1, 2.5, NA), units = "weeks")
odd$y <- Surv(c(5, 6, 7), c(1, 0, 1))
odd$z <- scale(1:3)
odd$id <- as.character(c(1L, NA, 100000L))
odd$big <- bit64::as.integer64(c("1", "9007199254740993", NA))
odd$latin <- iconv(c("Åse", "b", "c"), "UTF-8", "latin1")
odd$visits <- list(1, 2:3, 4)
saveRDS(odd, "odd.rds")

stata <- tibble::tibble(
  died = labelled(c(1, 0, 1, tagged_na("a")), c(Survived = 0, Died = 1, Refused = tagged_na("a"))),
  age = labelled(c(50, 60, tagged_na("b"), 70), c(Refused = tagged_na("b"))),
  cigs = labelled(c(0, 5, 10, 20), c(None = 0)),
  born = as.Date(c("1950-03-25", "1600-02-01", NA, "9999-12-31")),
  town = c("Łódź", "Oslo", "", "Oslo")
)
write_dta(stata, "labels12.dta", version = 12)
write_dta(stata, "labels15.dta", version = 15)
saveRDS(stata, "labels_stata.rds")
spss <- stata
spss$died <- labelled_spss(c(1, 0, 1, 9), c(Survived = 0, Died = 1), na_values = 9)
spss$age <- labelled_spss(c(50, 60, 998, 70), c(Refused = 998), na_range = c(900, 999))
write_sav(spss, "labels.zsav", compress = "zsav")
saveRDS(spss, "labels_spss.rds")
