# nlme::gnls on each resample in turn: somers, with a constant CV or a correlation among the fish of one age.
# Arguments: "cv" or "random effect", a CSV file (replicate, age, length), and the five starting values.
# Prints the seconds and the number of fits that failed.

library(nlme)

somers <- function(t, Linf, K, t0, C, ts) {
  wave <- function(x) C * K / (2 * pi) * sin(2 * pi * (x - ts))
  Linf * (1 - exp(-K * (t - t0) - wave(t) + wave(t0)))
}

arguments <- commandArgs(TRUE)
fish <- read.csv(arguments[2])
fish$unit <- factor(fish$age)
start <- setNames(as.numeric(arguments[3:7]), c("Linf", "K", "t0", "C", "ts"))
form <- length ~ somers(age, Linf, K, t0, C, ts)

# With the default tolerance of its inner step, gnls often gives up at a start that is already close.
control <- gnlsControl(nlsTol = 0.1)

refit <- function(one) {
  if (arguments[1] == "cv") {
    gnls(form, one, start = start, weights = varPower(fixed = 1), control = control)
  } else {
    gnls(form, one, start = start, correlation = corCompSymm(0.2, form = ~ 1 | unit), control = control)
  }
}
fails <- function(one) tryCatch(is.null(refit(one)), error = function(problem) TRUE)
resamples <- split(fish, fish$replicate)
invisible(capture.output(seconds <- system.time(failed <- sapply(resamples, fails))[["elapsed"]]))
cat(seconds, sum(failed))
