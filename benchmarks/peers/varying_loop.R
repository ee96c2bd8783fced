# Refit simulated data sets in which each unit has its own Linf and K, each from the estimate, as an expert would.
# Usage: Rscript varying_loop.R tmb|nlme FOLDER
# FOLDER has fish.csv (unit, age, and a column of lengths for each data set), start.csv and, for TMB, varying.cpp.
# It gets refits.csv. The seconds of the loop alone are printed.
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[2])
fish <- read.csv("fish.csv")
start <- read.csv("start.csv")$x
lengths <- as.matrix(fish[-(1:2)])

if (arguments[1] == "tmb") {
  if (!file.exists(TMB::dynlib("varying")) && !file.exists("varying.so")) {
    invisible(TMB::compile("varying.cpp", flags = "-O3 -march=native -w", framework = "TMBad"))
  }
  dyn.load(TMB::dynlib("varying"))
  cell <- as.integer(factor(paste(fish$unit, fish$age)))
  first <- match(seq_len(max(cell)), cell)
  count <- tabulate(cell)
  collapsed <- function(y) {
    mean <- as.vector(rowsum(y, cell)) / count
    list(mean = mean, squares = sum((y - mean[cell])^2))
  }
  data <- c(list(age = fish$age[first], unit = fish$unit[first], count = count), collapsed(lengths[, 1]))
  deviations <- matrix(0, max(fish$unit) + 1, 2)
  tape <- TMB::MakeADFun(data, list(x = start, z = deviations), random = "z", DLL = "varying", silent = TRUE)
  # The curvature at the estimate turns the problem into one of unit scales, which saves most of the steps.
  curvature <- eigen(optimHess(start, tape$fn, tape$gr), symmetric = TRUE)
  axes <- curvature$vectors %*% diag(1 / sqrt(abs(curvature$values)))
  refit <- function(y) {
    tape$env$data[c("mean", "squares")] <- collapsed(y)
    tape$env$value.best <- Inf
    tape$env$last.par.best[tape$env$random] <- 0
    point <- function(u) start + as.vector(axes %*% u)
    objective <- function(u) tape$fn(point(u))
    gradient <- function(u) as.vector(tape$gr(point(u)) %*% axes)
    # It stops at a gain of 0.001 in deviance, as jaxvbgf does.
    found <- nlminb(0 * start, objective, gradient, control = list(rel.tol = 5e-4 / abs(tape$fn(start))))
    point(found$par)[1:3]
  }
} else {
  root <- matrix(c(start[5], start[6], 0, start[7]), 2)
  spread <- root %*% t(root) / exp(2 * start[4])
  dimnames(spread) <- list(c("a", "b"), c("a", "b"))
  refit <- function(y) {
    fish$y <- y
    nlme::fixef(nlme::nlme(y ~ exp(a) * (1 - exp(-exp(b) * (age - t0))), fish,
      fixed = a + b + t0 ~ 1, random = list(unit = nlme::pdLogChol(spread, form = a + b ~ 1)),
      start = start[1:3], control = nlme::nlmeControl(apVar = FALSE, returnObject = TRUE)
    ))
  }
  fish <- fish[1:2]
}

attempt <- function(y) tryCatch(suppressWarnings(refit(y)), error = function(error) rep(NA, 3))
invisible(attempt(lengths[, 1]))
seconds <- system.time(refits <- t(apply(lengths, 2, attempt)))[["elapsed"]]
write.csv(refits, "refits.csv", row.names = FALSE)
cat("\n", seconds, "\n")
