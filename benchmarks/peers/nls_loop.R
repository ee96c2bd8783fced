# The paper's way: nls(algorithm = "port") on each resample in turn, and a refit that fails is lost.
# Arguments: the model, the file of resamples, and the file for the estimates. Prints the seconds.

typical <- function(t, Linf, K, t0) Linf * (1 - exp(-K * (t - t0)))

somers <- function(t, Linf, K, t0, C, ts) {
  wave <- function(x) C * K / (2 * pi) * sin(2 * pi * (x - ts))
  Linf * (1 - exp(-K * (t - t0) - wave(t) + wave(t0)))
}

pauly <- function(t, Linf, Kpr, t0, ts, NGT) {
  pause <- ts + 0.5 - NGT / 2
  years <- floor(t - pause)
  adjusted <- pmax(t - pause - years - NGT, 0) + years * (1 - NGT) + pause
  wave <- function(x) Kpr * (1 - NGT) / (2 * pi) * sin(2 * pi * (x - ts) / (1 - NGT))
  Linf * (1 - exp(-Kpr * (adjusted - t0) - wave(adjusted) + wave(t0)))
}

arguments <- commandArgs(TRUE)
model <- arguments[1]
input <- file(arguments[2], "rb")
take <- function(count) readBin(input, "double", count, endian = "little")
sizes <- take(3)
labels <- names(formals(model))[-1]
start <- setNames(as.list(take(sizes[3])), labels)
lower <- take(sizes[3])
upper <- take(sizes[3])
age <- take(sizes[1])
resamples <- matrix(take(sizes[1] * sizes[2]), sizes[1])
close(input)

form <- as.formula(sprintf("y ~ %s(age, %s)", model, paste(labels, collapse = ", ")))
refit <- function(y) {
  tryCatch(
    coef(nls(form, list(y = y, age = age), start, algorithm = "port", lower = lower, upper = upper)),
    error = function(problem) rep(NaN, sizes[3])
  )
}
cat(system.time(estimates <- apply(resamples, 2, refit))[["elapsed"]])
writeBin(as.vector(estimates), arguments[3], endian = "little")
